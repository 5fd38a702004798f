"""The `eigenmap` command. A subcommand's module is imported only when it is run.

Each such module has `add_arguments(parser)` and `run(arguments)`, and its docstring is its help.
`run` may return the exit status.
"""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from eigenmap._version import __version__
from eigenmap.errors import EigenmapError, InputError, MissingExtraError


class _Command(NamedTuple):
    summary: str
    module: str
    extras: str


_COMMANDS = {
    "fit": _Command("fit a model to a table", "eigenmap_training.commands.fit", "cpu,train"),
    "embed": _Command("place a table's rows with a model", "eigenmap.cli.embed", "cpu"),
    "explain": _Command("say why a table's rows are unusual", "eigenmap.cli.explain", "cpu"),
    "monitor": _Command("say what is new in a table or a stream", "eigenmap.cli.monitor", "cpu"),
    "serve": _Command("serve a folder of models", "eigenmap_service.commands.serve", "cpu,serve"),
    "evaluate": _Command(
        "score a model on a table", "eigenmap_training.commands.evaluate", "cpu,train"
    ),
    "info": _Command("describe a model", "eigenmap.cli.info", "cpu"),
    "replay": _Command("stream a table to a running server", "eigenmap.cli.replay", "cpu"),
    "doctor": _Command("check the installation and each device", "eigenmap.cli.doctor", "cpu"),
    "demo": _Command("fit, serve and watch an example", "eigenmap_training.commands.demo", "all"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 2 after a user's mistake, which gets one line on stderr."""
    argv = list(sys.argv[1:] if argv is None else argv)
    status = 0
    try:
        if argv and argv[0] in _COMMANDS:
            status = _run(argv[0], argv[1:])
        else:
            _overview().parse_args(argv or ["--help"])
        sys.stdout.flush()
    except EigenmapError as error:
        print(f"eigenmap: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has closed the pipe. Python would flush it again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def _overview() -> _Parser:
    parser = _Parser("eigenmap", description="Fit a map once, then place every new row on it.")
    parser.add_argument("--version", action="version", version=f"eigenmap {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in _COMMANDS.items():
        commands.add_parser(name, help=command.summary)
    return parser


def _run(name: str, argv: Sequence[str]) -> int:
    command = _COMMANDS[name]
    try:
        module = importlib.import_module(command.module)
        parser = _Parser(f"eigenmap {name}", description=module.__doc__, allow_abbrev=False)
        module.add_arguments(parser)
        return module.run(parser.parse_args(argv)) or 0
    except ModuleNotFoundError as error:
        purpose = f"`eigenmap {name}` (no module {error.name!r})"
        raise MissingExtraError(purpose, command.extras) from error
