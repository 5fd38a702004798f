"""Concatenate batches into one table, spilling large dense rows to a memory-mapped file."""

import tempfile
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import EigenmapError
from eigenmap.rows import Matrix
from eigenmap.tables.table import Table

# Rows beyond this size spill to a temporary file. Concatenating in memory briefly needs twice this.
MEMORY_BYTES = 2**27


def concat_tables(tables: Iterable[Table], spill: bool) -> Table:
    parts: list[Table] = []
    starts = [0]

    def batches() -> Iterator[Matrix]:
        for table in tables:
            parts.append(replace(table, rows=None))
            starts.append(starts[-1] + len(table))
            yield table.rows

    rows = _concat_rows(batches(), MEMORY_BYTES if spill else np.inf)

    def place(row: int) -> str:
        part = bisect_right(starts, row) - 1
        return parts[part].place(row - starts[part])

    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("ids", "labels", "texts", "embedding")
        if getattr(parts[0], name) is not None
    }
    return replace(parts[-1], rows=rows, empty=None, place=place, **joined)


def _concat_rows(batches: Iterable[Matrix], memory_bytes: float) -> Matrix:
    pending = iter(batches)
    buffered, size = [], 0
    for rows in pending:
        if not isinstance(rows, np.ndarray):
            import scipy.sparse

            return scipy.sparse.vstack([rows, *pending], format="csr")
        buffered.append(rows)
        if (size := size + rows.size * buffered[0].itemsize) > memory_bytes:
            return _spill(chain(_drain(buffered), pending), rows.shape[1], _spill_dtype(rows))
    shape = (sum(map(len, buffered)), buffered[0].shape[1])
    # A batch may be in column order. The result is in row order.
    return np.concatenate(buffered, out=np.empty(shape, np.result_type(*buffered)))


def _drain(buffered: list[Matrix]) -> Iterator[Matrix]:
    while buffered:
        yield buffered.pop(0)


def _spill_dtype(rows: NDArray[np.number]) -> type[np.floating]:
    """Use float32 unless it rounds a value by over 0.1% of its column's range.

    Such a column stays float64 so that the fit can detect the loss of precision and warn about it.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        value_range = np.fmax.reduce(rows).astype(float) - np.fmin.reduce(rows)
        lossy = (np.abs(rows - rows.astype(np.float32)) > value_range / 1000) & (value_range > 0)
    return np.float64 if lossy.any() else np.float32


def _spill(batches: Iterable[Matrix], width: int, dtype: type[np.floating]) -> Matrix:
    """Write the batches to an unnamed temporary file, which vanishes even if the process dies."""
    with tempfile.TemporaryFile() as file, np.errstate(over="ignore"):
        for rows in batches:
            try:
                file.write(np.ascontiguousarray(rows, dtype).data)
                file.flush()
            except OSError as error:
                raise EigenmapError(
                    f"cannot keep the table in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with room."
                ) from error
        return np.memmap(file, dtype, "r").reshape(-1, width)
