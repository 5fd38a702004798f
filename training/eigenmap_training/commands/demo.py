"""Fit handwritten digits without the 4s, serve the map, and watch the monitor find the 4s.

It writes only to a temporary folder, and runs until Ctrl-C.
"""

import argparse
import itertools
import json
import math
import os
import signal
import sys
import tempfile
import textwrap
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.cli.replay import paced_batches
from eigenmap.client import RemoteModel, connect
from eigenmap.containers import NamedMatrix
from eigenmap.errors import InputError
from eigenmap_training.commands.child_server import serving

_MODEL_NAME = "digits"
_WITHHELD_DIGIT = 4
# The number of other digits held out of the fit, to be the ordinary traffic.
_HELD_OUT_ROWS = 500
_N_STRATA = 30
# Smaller than the hold-out, so that the window changes and holds no row twice.
_WINDOW = 300
# The window is replaced in five seconds, and single rows can still be seen arriving.
_ROWS_PER_SECOND = 60
_MAX_RECOVERY_SECONDS = 10
# As many as fit side by side in 80 columns.
_MAX_GROUPS = 3
# A character for each fifth of the range of a pixel, from 0 to 16.
_SHADES = " .:*#"


@dataclass(frozen=True)
class _Digits:
    """The data set, and three disjoint arrays of indices into it."""

    rows: NDArray[np.float32]
    labels: NDArray[np.int64]
    training: NDArray[np.intp]
    held_out: NDArray[np.intp]
    withheld: NDArray[np.intp]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--exit", action="store_true", help="run through once, at full speed, without a browser")
    add("--port", type=int, default=3000, help="(default: 3000; if it is taken, a free one)")
    add("--grpc-port", type=int, default=0, help="(default: a free one)")
    add("--seed", type=int, default=0, help="for the split, the fit and the stream (default: 0)")


def run(arguments: argparse.Namespace) -> None:
    limits = {"port": 65_535, "grpc-port": 65_535, "seed": 2**32 - 1}
    for flag, limit in limits.items():
        if not 0 <= (value := getattr(arguments, flag.replace("-", "_"))) <= limit:
            raise InputError(f"--{flag} must be from 0 to {limit}, not {value}.")
    # The default action of SIGTERM skips the clean-up, which would leave the server running.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    # A shell starts a background job with SIGINT ignored, but the server would still stop on it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rng = np.random.default_rng(arguments.seed)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="eigenmap-") as scratch:
        models, digits = Path(scratch), _split_digits(rng)
        _fit(digits, models / _MODEL_NAME, arguments.seed)
        with (
            serving(models, arguments.port, arguments.grpc_port, _WINDOW) as url,
            connect(url, _MODEL_NAME) as model,
        ):
            _print_outputs(model, digits)
            if not arguments.exit:
                _print_request(url, digits)
                _print(f"\nThe live map is at {url}/ and Ctrl-C stops it.")
                _open_browser(url)
            _stream(model, digits, rng, once=arguments.exit)


def _split_digits(rng: np.random.Generator) -> _Digits:
    from sklearn.cluster import KMeans
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split

    data = load_digits()
    is_withheld = data.target == _WITHHELD_DIGIT
    known = np.flatnonzero(~is_withheld)
    # The held-out rows repeat for ever, so a chance difference in their mix would be a lasting
    # drift. Stratifying by k-means cluster also balances the ways of writing each digit.
    seed = rng.integers(2**32)
    strata = KMeans(_N_STRATA, random_state=seed).fit_predict(data.data[known])
    training, held_out = train_test_split(
        known, test_size=_HELD_OUT_ROWS, stratify=strata, random_state=seed
    )
    return _Digits(
        rows=data.data.astype(np.float32),
        labels=data.target,
        training=training,
        held_out=held_out,
        withheld=rng.permutation(np.flatnonzero(is_withheld)),
    )


def _fit(digits: _Digits, folder: Path, seed: int) -> None:
    training = digits.training
    _print(f"Fitting a map of {len(training):,} handwritten digits, with no {_WITHHELD_DIGIT}s...")
    from eigenmap_training import NUMAP

    columns = [f"pixel_{line}_{column}" for line in range(8) for column in range(8)]
    table = NamedMatrix(digits.rows[training], columns)
    NUMAP(random_state=seed).fit(table, digits.labels[training], ids=training).save(folder)


def _print_outputs(model: RemoteModel, digits: _Digits) -> None:
    chosen = [*digits.held_out[:4], *digits.withheld[:2]]
    outputs = model.embed(digits.rows[chosen], ["map", "novelty", "novel"], observe=False)
    _print("\nThe server's answers for rows that the fit never saw:\n")
    _print(f"  digit {'map':>15} {'novelty':>9}")
    for index, label in enumerate(digits.labels[chosen]):
        (x, y), flag = outputs["map"][index], "  novel" if outputs["novel"][index] else ""
        _print(f"  {label:>5} {x:7.2f} {y:7.2f} {outputs['novelty'][index]:9.2f}{flag}")


def _print_request(url: str, digits: _Digits) -> None:
    row = digits.rows[digits.held_out[0]].astype(int).tolist()
    body = json.dumps({"rows": [row], "outputs": ["map", "novel"]}, separators=(",", ":"))
    _print(f"\nA request to try:\n\n  curl {url}/v1/models/{_MODEL_NAME}/embed -d '{body}'")


def _stream(model: RemoteModel, digits: _Digits, rng: np.random.Generator, once: bool) -> None:
    """Send ordinary rows, then alternate between those mixed with 4s and those alone."""
    ordinary, withheld = itertools.cycle(digits.held_out), itertools.cycle(digits.withheld)
    mixed = (next(withheld if rng.random() < 1 / 6 else ordinary) for _ in itertools.count())
    rate = math.inf if once else _ROWS_PER_SECOND

    def send(source: Iterator[np.intp], seconds: int) -> None:
        indices = np.fromiter(source, np.intp, seconds * _ROWS_PER_SECOND)
        for batch in paced_batches(indices, rate, digits.rows.shape[1]):
            model.embed(digits.rows[batch], ["novel"], ids=batch, labels=digits.labels[batch])

    _print("")
    send(ordinary, 8)
    _print_report("Ordinary digits arrive:", model.report(), digits)
    send(mixed, 15)
    _print_report(f"One in six is now a {_WITHHELD_DIGIT}:", model.report(), digits)
    send(ordinary, _WINDOW // _ROWS_PER_SECOND)
    # The limits are lower while the alarm is on, so it can outlast the last 4 in the window.
    for _ in range(_MAX_RECOVERY_SECONDS):
        if not model.report()["drifted"]:
            break
        send(ordinary, 1)
    _print_report(f"The {_WITHHELD_DIGIT}s have stopped:", model.report(), digits)
    while not once:
        send(ordinary, 10)
        send(mixed, 25)
        send(ordinary, 5)


def _print_report(title: str, report: dict[str, Any], digits: _Digits) -> None:
    measures = f"drift score {report['score']:.2f}, {report['novel_share']:.1%} novel"
    _print(f"  {title:<28}{report['status']:<9}{measures}")
    if not report["groups"]:
        return
    cards = [_group_card(group, digits) for group in report["groups"][:_MAX_GROUPS]]
    lines = [
        *textwrap.wrap(report["summary"], 76),
        "",
        "The mean image of each new group. The monitor finds them without the labels.",
        "",
        *("".join(cell.ljust(26) for cell in cells).rstrip() for cells in zip(*cards, strict=True)),
    ]
    _print("\n" + textwrap.indent("\n".join(lines), " " * 4) + "\n")


def _group_card(group: dict[str, Any], digits: _Digits) -> list[str]:
    members = [int(id_) for id_ in group["ids"]]
    counts = np.bincount(digits.labels[members])
    return [
        *_ascii_image(digits.rows[members].mean(axis=0)),
        f"{counts.max()} of {len(members)} rows are {counts.argmax()}s",
        f"nearest cluster: {group['nearest']}",
    ]


def _ascii_image(pixels: NDArray[np.floating]) -> list[str]:
    levels = (pixels.reshape(8, 8) * len(_SHADES) / 17).astype(int)
    return ["".join(2 * _SHADES[level] for level in line).rstrip() for line in levels]


def _open_browser(url: str) -> None:
    # Without a desktop, webbrowser would start a text browser in this terminal.
    desktop = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    if desktop or sys.platform != "linux":
        # Some launchers return only when the browser is closed.
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _print(text: str) -> None:
    print(text, flush=True)
