"""Serve a folder of models over HTTP and gRPC, and reload them as the folder changes.

Each flag is also a variable: --grpc-port is EIGENMAP_GRPC_PORT. With EIGENMAP_API_KEY set, clients
must send that key. With EIGENMAP_REDIS_URL, workers and replicas share one monitor. With
EIGENMAP_WEBHOOK_URL, each change of an alarm is posted there.
"""

import argparse
import os

from eigenmap_service.settings import ServerSettings, flag, variable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, field in ServerSettings.model_fields.items():
        default = "" if field.default in (None, ()) else f" (default: {field.default})"
        text = f"{field.description}{default}"
        if name == "models":
            parser.add_argument("models", nargs="?", metavar="MODELS_FOLDER", help=text)
        elif field.repr:  # not a secret
            parser.add_argument(flag(name), metavar=name.split("_")[-1].upper(), help=text)


def run(arguments: argparse.Namespace) -> None:
    from eigenmap_service.launch import launch

    # Flags become variables, because workers inherit the environment and read their settings there.
    given = {name: text for name, text in vars(arguments).items() if text is not None}
    os.environ.update({variable(name): text for name, text in given.items()})
    launch(ServerSettings.load())
