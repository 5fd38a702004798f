"""Embed batches of a table, optionally skipping the rows that the model rejects."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.model import Model
from eigenmap.rows import Matrix, dense_float32, is_missing, reindex_error
from eigenmap.tables import Table
from eigenmap.tables.encode import to_frame

Results = dict[str, NDArray[Any]]

_SKIP_ADVICE = "--missing skip gives such rows empty coordinates."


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

    def place(self, model: Model, table: Table) -> tuple[Results, NDArray[np.bool_]]:
        """Return the outputs for the accepted rows, and a mask of those rows."""
        rows = codes_to_nan(table.rows, self.codes) if self.codes else table.rows
        placed = np.ones(len(table), bool) if table.empty is None else ~table.empty
        if self.skip and isinstance(rows, np.ndarray):
            values, manifest = dense_float32(rows), model.manifest
            placed &= ~np.isinf(values).any(axis=1)
            if not manifest.fills_missing:
                placed &= ~is_missing(values, manifest.missing_codes).any(axis=1)
        indices = np.flatnonzero(placed)
        try:
            parts = self._embed(model, rows if placed.all() else rows[indices], indices, placed)
        except InputError as error:
            if error.row is None:
                raise
            advised = InputError(f"{error} {_SKIP_ADVICE}", row=error.row, column=error.column)
            raise table.locate(reindex_error(advised, indices)) from None
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, placed

    def _embed(
        self, model: Model, rows: Matrix, indices: NDArray[np.intp], placed: NDArray[np.bool_]
    ) -> list[Results]:
        """Embed the rows, bisecting to find those that overflow and clearing them in `placed`."""
        try:
            return [model.embed(rows, self.outputs, self.t)]
        except InputError as error:
            if not self.skip or error.row is None:
                raise
        if len(indices) == 1:
            placed[indices] = False
            return [model.embed(rows[:0], self.outputs, self.t)]
        halves = (slice(len(indices) // 2), slice(len(indices) // 2, None))
        return [p for half in halves for p in self._embed(model, rows[half], indices[half], placed)]


@dataclass
class ResultStream:
    """Turns batches of rows into output frames, counting the rows read and skipped.

    `on_batch`, if set, receives all of the model's outputs and the labels for each batch.
    """

    model: Model
    embedder: BatchEmbedder
    with_ids: bool
    on_batch: Callable[[Results, NDArray[Any] | None], None] | None = None
    count: int = 0
    skipped: int = 0

    def frames(self, tables: Iterable[Table]) -> Iterator[pa.Table]:
        wanted = self.embedder.outputs
        embedder = replace(self.embedder, outputs=self.model.outputs if self.on_batch else wanted)
        for table in tables:
            results, placed = embedder.place(self.model, table)
            if self.on_batch:
                self.on_batch(results, None if table.labels is None else table.labels[placed])
            self.count += len(table)
            self.skipped += int((~placed).sum())
            ids = table.ids if self.with_ids else None
            yield to_frame({name: results[name] for name in wanted}, ids, table.id_column, placed)


def codes_to_nan(rows: Matrix, codes: list[float]) -> Matrix:
    copy = rows.astype(np.float32)
    values = copy if isinstance(copy, np.ndarray) else copy.data
    values[is_missing(values, codes)] = np.nan
    return copy
