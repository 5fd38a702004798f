"""What the commands that embed a table in batches share, such as skipping rejected rows."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.model import Model
from eigenmap.rows import Matrix, codes_to_nan, dense_float32, is_missing, reindex_error
from eigenmap.tables import Table
from eigenmap.tables.encode import to_frame

Results = dict[str, NDArray[Any]]

_SKIP_ADVICE = "Use --missing skip to continue past such rows."


@dataclass(frozen=True)
class EmbeddedBatch:
    """A batch whose missing-value codes have become NaN, and the outputs of its accepted rows.

    `is_embedded` marks those rows. `first_row` is the number of rows before the batch.
    """

    table: Table
    outputs: Results
    is_embedded: NDArray[np.bool_]
    first_row: int

    def to_frame(self, names: list[str], with_ids: bool) -> pa.Table:
        """The outputs `names` for every row. Those of a skipped row are empty."""
        outputs, table = {name: self.outputs[name] for name in names}, self.table
        return to_frame(outputs, table.ids if with_ids else None, table.id_column, self.is_embedded)


@dataclass(frozen=True)
class BatchEmbedder:
    """Embeds one batch.

    `outputs` and `t` are passed to `Model.embed`. With `skip`, rejected rows are left out rather
    than raising. `codes` are missing-value codes for this file, in addition to the model's.
    """

    outputs: list[str]
    t: int
    skip: bool
    codes: list[float]

    def embed(self, model: Model, table: Table, first_row: int = 0) -> EmbeddedBatch:
        rows = codes_to_nan(table.rows, self.codes)
        table = replace(table, rows=rows)
        is_embedded = np.ones(len(table), bool) if table.empty is None else ~table.empty
        if self.skip and isinstance(rows, np.ndarray):
            values, manifest = dense_float32(rows), model.manifest
            is_embedded &= ~np.isinf(values).any(axis=1)
            if not manifest.fills_missing:
                is_embedded &= ~is_missing(values, manifest.missing_codes).any(axis=1)
        indices = np.flatnonzero(is_embedded)
        rows = rows if is_embedded.all() else rows[indices]
        try:
            parts = self._bisect(model, rows, indices, is_embedded)
        except InputError as error:
            if error.row is None:
                raise
            advised = InputError(f"{error} {_SKIP_ADVICE}", row=error.row, column=error.column)
            raise table.locate(reindex_error(advised, indices)) from None
        results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return EmbeddedBatch(table, results, is_embedded, first_row)

    def _bisect(
        self, model: Model, rows: Matrix, indices: NDArray[np.intp], is_embedded: NDArray[np.bool_]
    ) -> list[Results]:
        """Embed the rows. Any that overflow are found by bisection, and cleared in the mask."""
        try:
            return [model.embed(rows, self.outputs, self.t)]
        except InputError as error:
            if not self.skip or error.row is None:
                raise
        if len(indices) == 1:
            is_embedded[indices] = False
            return [model.embed(rows[:0], self.outputs, self.t)]
        halves = (slice(len(indices) // 2), slice(len(indices) // 2, None))
        first, second = (self._bisect(model, rows[h], indices[h], is_embedded) for h in halves)
        return first + second


@dataclass
class ResultStream:
    """Embeds the batches of one table in order, and counts the rows read and skipped."""

    model: Model
    embedder: BatchEmbedder
    n_rows: int = 0
    n_skipped: int = 0

    def batches(self, tables: Iterable[Table]) -> Iterator[EmbeddedBatch]:
        for table in tables:
            batch = self.embedder.embed(self.model, table, self.n_rows)
            self.n_rows += len(table)
            self.n_skipped += int((~batch.is_embedded).sum())
            yield batch


def add_table_arguments(parser: argparse.ArgumentParser, skipping: str = "leave it out") -> None:
    """Add the model, the table and --missing. `skipping` says what --missing skip does."""
    add = parser.add_argument
    add("model", type=Path, help="a model folder, or one version of it")
    add("data", type=Path, help="a table, a folder of Parquet files, or - for standard input")
    add(
        "--missing",
        choices=("error", "skip"),
        default="error",
        help=f"stop at a row that cannot be placed (the default), or {skipping}",
    )


def printing_notes(tables: Iterable[Table]) -> Iterator[Table]:
    """Yield the batches of one file, and print each of the reader's notes once, to stderr."""
    n_printed = 0
    for table in tables:
        for note in table.notes[n_printed:]:
            print(f"Note: {note}", file=sys.stderr)
        n_printed = len(table.notes)
        yield table


def print_skipped(n_skipped: int, n_rows: int, result: str = "") -> None:
    if n_skipped:
        print(f"{n_skipped:,} of {n_rows:,} rows could not be placed{result}.", file=sys.stderr)
