"""Join batches into one table: in memory while it is small, and on disk once it is not."""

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

# Joining doubles this for a moment. Past it, the system's page cache holds what it can.
MEMORY_BYTES = 2**27


def join_tables(tables: Iterable[Table], spill: bool) -> Table:
    parts: list[Table] = []
    starts = [0]

    def batches() -> Iterator[Matrix]:
        for table in tables:
            parts.append(replace(table, rows=None))
            starts.append(starts[-1] + len(table))
            yield table.rows

    rows = _join_rows(batches(), MEMORY_BYTES if spill else np.inf)
    places = [part.place for part in parts]

    def place(row: int) -> str:
        part = bisect_right(starts, row) - 1
        return places[part](row - starts[part])

    ids, labels = _join([part.ids for part in parts]), _join([part.labels for part in parts])
    return replace(parts[-1], rows=rows, ids=ids, labels=labels, empty=None, place=place)


def _join(parts: list[Any]) -> NDArray[Any] | None:
    return None if parts[0] is None else np.concatenate(parts)


def _join_rows(batches: Iterable[Matrix], memory_bytes: float) -> Matrix:
    pending = iter(batches)
    held, size = [], 0
    for rows in pending:
        if not isinstance(rows, np.ndarray):
            import scipy.sparse

            return scipy.sparse.vstack([rows, *pending], format="csr")
        held.append(rows)
        if (size := size + rows.nbytes) > memory_bytes:
            return _spill(chain(_drain(held), pending), rows.shape[1], _disk_type(rows))
    return np.concatenate(held)


def _drain(held: list[Matrix]) -> Iterator[Matrix]:
    while held:
        yield held.pop(0)


def _disk_type(rows: NDArray[np.number]) -> type[np.floating]:
    """float32, unless that blurs a column: then the fit must see the detail, to warn of it."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.fmax.reduce(rows).astype(float) - np.fmin.reduce(rows)
        blurred = (np.abs(rows - rows.astype(np.float32)) > spread / 1000) & (spread > 0)
    return np.float64 if blurred.any() else np.float32


def _spill(batches: Iterable[Matrix], width: int, dtype: type[np.floating]) -> Matrix:
    """The file has no name, so nothing is left behind, however the process ends."""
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
