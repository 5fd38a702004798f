"""Fit a model to a table, save it as the next version under --out, and print its folder."""

import argparse
import gc
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from eigenmap.errors import InputError, ModelError
from eigenmap.folder import is_version
from eigenmap.tables import ReadOptions, add_reading_arguments, read_table
from eigenmap_training import METHODS, FitNote
from eigenmap_training.commands.fit_summary import Lines, describe_fit, describe_table
from eigenmap_training.estimators.settings import SETTINGS, Setting

_FLAGS = {name: "--" + name.replace("_", "-") for name in SETTINGS if name not in ("verbose", "na")}
_FLAGS["random_state"] = "--seed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, help="a table, a folder of Parquet files, or - for standard input")
    add("--out", metavar="FOLDER", type=Path, required=True, help="such as models/NAME")
    add("--method", choices=list(METHODS), default="numap", help="(default: numap)")
    add("--quiet", action="store_true", help="show no progress")
    add("--keep-ids", action="store_true", help="store the rows' ids in the model, to explain by")
    add_reading_arguments(parser, fitting=True)
    group = parser.add_argument_group("settings", argument_default=argparse.SUPPRESS)
    for name, flag in _FLAGS.items():
        setting = SETTINGS[name]
        group.add_argument(
            flag, dest=name, help=setting.summary.replace("%", "%%"), **_argument_options(setting)
        )


def run(arguments: argparse.Namespace) -> None:
    options = ReadOptions.from_arguments(arguments)
    _check_writable(arguments.out)
    estimator = _estimator(arguments, options)
    from eigenmap_training.preprocessing.validation import FitInput  # --help needs no scikit-learn.

    table = read_table(arguments.data, options)
    if arguments.keep_ids and table.ids is None:
        raise InputError("--keep-ids needs a column of ids: name it with --id.")
    ids = table.ids if arguments.keep_ids else None
    _print_lines(describe_table(table, arguments.data, arguments.keep_ids))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitNote)
        try:
            data = FitInput.validate(
                table.rows, table.columns, table.labels, None, ids, table.texts, table.embedding
            )
            estimator._fit(data, table.source)
        except InputError as error:
            raise table.locate(error) from error
    folder = estimator.save(arguments.out)
    if folder is not None:
        _print_lines(describe_fit(estimator))
        print(folder)


def _argument_options(setting: Setting) -> dict[str, Any]:
    if setting.kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    if setting.choices:
        return {"choices": setting.choices}
    metavar = {int: "N", float: "X", Path: "FOLDER"}.get(setting.kind)
    return {"type": _parser(setting) if metavar else str, "metavar": metavar}


def _parser(setting: Setting) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        with suppress(ValueError):
            value = None if text.lower() == "none" else setting.kind(text)
            if setting.allows(value):
                return value
        raise argparse.ArgumentTypeError(f"must be {setting.expectation}, not {text!r}")

    return parse


def _estimator(arguments: argparse.Namespace, options: ReadOptions) -> Any:
    given = {name: value for name, value in vars(arguments).items() if name in _FLAGS}
    estimator = _import_estimator(arguments.method)()
    for name in given.keys() - estimator.get_params().keys():
        others = [method for method in METHODS if name in METHODS[method]().get_params()]
        raise InputError(
            f"{_FLAGS[name]} is a setting of {', '.join(others)}, "
            f"and means nothing to --method {arguments.method}."
        )
    defaults = {"scale": "auto", "checkpoint": arguments.out / ".checkpoints"}
    return estimator.set_params(
        verbose=not arguments.quiet, na=options.missing_codes, **defaults | given
    )


def _import_estimator(method: str) -> Any:
    """Import the method's class with garbage collection off.

    torch and scikit-learn create many objects that live until exit. Collecting among them, during
    the import and at exit, would noticeably slow a small fit.
    """
    gc.disable()
    try:
        return METHODS[method]
    finally:
        gc.freeze()
        gc.enable()


def _check_writable(out: Path) -> None:
    """Fail now, rather than after a long fit. This creates no folder."""
    if is_version(out):
        raise ModelError(f"{out} is one version of a model: give --out {out.parent} for the next.")
    try:
        nearest = next(path for path in (out, *out.resolve().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ModelError(f"cannot save a model in {out}: {error.strerror}.") from error


def _print_lines(lines: Lines) -> None:
    from eigenmap_training.runtime.distributed import rank  # --help needs no torch.

    if rank() == 0:
        for heading, text in lines:
            print(f"{heading:<10}{text}", file=sys.stderr)
