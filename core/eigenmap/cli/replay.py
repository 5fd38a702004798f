"""Send a table's rows to a running server at a steady rate, as if they were arriving now.

If the server has a key, put it in EIGENMAP_API_KEY.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eigenmap.cli.batches import printing_notes
from eigenmap.client import RemoteModel, connect
from eigenmap.errors import InputError
from eigenmap.rows import codes_to_nan, dense_float32, reindex_error
from eigenmap.tables import ReadOptions, Table, add_reading_arguments, read_table

# Frequent enough to look continuous on the dashboard.
_REQUESTS_PER_SECOND = 10
# Keeps a request to a few megabytes at any rate and width.
_MAX_CELLS_PER_REQUEST = 200_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, help="a table, a folder of Parquet files, or - for standard input")
    add("--model", metavar="NAME", required=True, help="the served model that places the rows")
    add("--url", default="http://127.0.0.1:3000", help="the server (default: %(default)s)")
    add("--rate", metavar="ROWS_PER_S", type=float, default=100, help="(default: %(default)s)")
    add("--shuffle", action="store_true", help="in random order: a sorted table looks like drift")
    add("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if not 0 < arguments.rate < math.inf:
        raise InputError(f"--rate must be a positive number of rows, not {arguments.rate:g}.")
    options = ReadOptions.from_arguments(arguments)
    with connect(arguments.url, arguments.model) as model:
        (table,) = printing_notes([read_table(arguments.data, options, manifest=model.manifest)])
        rng, started, sent, novel = np.random.default_rng(0), time.monotonic(), 0, 0
        try:
            while len(table) and (arguments.loop or not sent):
                order = rng.permutation(len(table)) if arguments.shuffle else np.arange(len(table))
                for indices in paced_batches(order, arguments.rate, table.rows.shape[1]):
                    novel += _send(model, table, indices, options.missing_codes)
                    sent += len(indices)
                    if sys.stderr.isatty():
                        print(f"{sent:,} rows", end="\r", file=sys.stderr)
        finally:
            rows, seconds = f"{sent:,} row{'s' * (sent != 1)}", time.monotonic() - started
            if sent or not len(table):
                print(f"Sent {rows} in {seconds:.1f} s; {novel:,} novel.", file=sys.stderr)


def paced_batches(indices: NDArray[np.intp], rate: float, width: int) -> Iterator[NDArray[np.intp]]:
    """Yield `indices` in batches at `rate` rows per second, without catching up after delays."""
    size = max(1, int(min(rate / _REQUESTS_PER_SECOND, _MAX_CELLS_PER_REQUEST / width)))
    due = time.monotonic()
    for start in range(0, len(indices), size):
        batch = indices[start : start + size]
        yield batch
        now = time.monotonic()
        due = max(due + len(batch) / rate, now)
        time.sleep(due - now)


def _send(model: RemoteModel, table: Table, indices: NDArray[np.intp], codes: list[float]) -> int:
    """Send the rows and return how many are novel. Without ids, row numbers from 1 are sent."""
    rows = codes_to_nan(dense_float32(table.rows[indices]), codes, copy=False)
    ids = indices + 1 if table.ids is None else table.ids[indices]
    texts, labels = (
        None if each is None else each[indices] for each in (table.texts, table.labels)
    )
    try:
        outputs = model.embed(rows, "novel", ids=ids, texts=texts, labels=labels)
        return int(outputs["novel"].sum())
    except InputError as error:
        raise table.locate(reindex_error(error, indices)) from None
