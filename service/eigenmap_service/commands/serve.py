"""Serve a folder of models over HTTP and gRPC, and follow it as versions come and go.

Each flag is also a variable: --grpc-port is EIGENMAP_GRPC_PORT. With EIGENMAP_API_KEY set, clients
must send that key. With EIGENMAP_REDIS_URL, workers and replicas share one monitor.
"""

import argparse
import os
from dataclasses import fields

from eigenmap_service.settings import Settings, flag, variable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for entry in fields(Settings):
        shown = "" if entry.default in (None, ()) else f" (default: {entry.default})"
        text = entry.metadata["help"] + shown
        if entry.name == "models":
            parser.add_argument("models", nargs="?", metavar="MODELS_FOLDER", help=text)
        elif not entry.metadata["secret"]:
            parser.add_argument(
                flag(entry.name), metavar=entry.name.split("_")[-1].upper(), help=text
            )


def run(arguments: argparse.Namespace) -> None:
    from eigenmap_service.launch import launch

    # The environment is what workers inherit, and what `bentoml serve` reads too.
    given = {name: text for name, text in vars(arguments).items() if text is not None}
    os.environ.update({variable(name): text for name, text in given.items()})
    launch(Settings.from_environment())
