"""The training table: checked once, then read in subsets, and never modified."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import (
    Matrix,
    codes_to_nan,
    dense_float32,
    first_unusable,
    format_names,
    is_missing,
    unusable_value,
)

MIN_ROWS = 3
# A sparse matrix is made dense only if it has at most this many columns, or this many cells.
_MAX_DENSIFIED_COLUMNS = 256
_MAX_DENSIFIED_CELLS = 2**24
_CHUNK_CELLS = 2**21

_MISSING_ADVICE = (
    'missing="drop" (--missing drop) leaves such rows out; missing="fill" (--missing fill) '
    "fills them."
)


@dataclass(frozen=True)
class TrainingTable:
    """`matrix` may be sparse or memory-mapped. `usable` indexes the rows that are fitted."""

    matrix: Matrix
    columns: list[str]
    missing_codes: list[float]
    usable: NDArray[np.intp]

    @property
    def stays_sparse(self) -> bool:
        return _stays_sparse(self.matrix)

    @property
    def row_bytes(self) -> float:
        """The memory that `take` needs for one row."""
        n, width = self.matrix.shape
        return max(8, 8 * self.matrix.nnz / n) if self.stays_sparse else 4 * width

    def take(self, indices: NDArray[np.intp]) -> Matrix:
        """A float32 copy of some rows, with NaN for every missing value."""
        if self.stays_sparse:
            rows = sp.csr_array(self.matrix[indices], dtype=np.float32)
            rows.sum_duplicates()
        else:
            rows = dense_float32(self.matrix[indices])
        return codes_to_nan(rows, self.missing_codes, copy=False)


def check_table(
    matrix: Matrix,
    columns: list[str],
    missing: str,
    codes: Sequence[float],
    notes: list[str],
    counts: bool = False,
) -> TrainingTable:
    """Apply the `missing` policy, and refuse a table that cannot be fitted."""
    n, width = matrix.shape
    if width == 0:
        raise InputError("the table has no columns of numbers.")
    complete = np.ones(n, bool)
    is_clean = sp.issparse(matrix) and not codes and _are_float32(matrix.data)
    for start, chunk in () if is_clean else dense_chunks(matrix):
        if cell := first_unusable(chunk, codes, allow_missing=missing != "error"):
            raise unusable_value(chunk[cell], start + cell[0], columns[cell[1]], _MISSING_ADVICE)
        if missing != "error":
            complete[start : start + len(chunk)] = ~is_missing(chunk, codes).any(axis=1)
    if incomplete := n - int(complete.sum()):
        filling = "zeros" if counts or _stays_sparse(matrix) else "their columns' medians"
        action = "left out" if missing == "drop" else f"filled with {filling}"
        notes.append(f"{incomplete:,} of {n:,} rows have missing values, and were {action}.")
    usable = np.flatnonzero(complete) if missing == "drop" else np.arange(n)
    if len(usable) < MIN_ROWS:
        counted = f"{len(usable)} without missing values" if incomplete else f"n_samples={n}"
        raise InputError(f"a fit needs at least {MIN_ROWS} rows; there are too few ({counted}).")
    if isinstance(matrix, np.ndarray) and not np.can_cast(matrix.dtype, np.float32):
        notes += _precision_notes(matrix[:: max(1, matrix.size // _CHUNK_CELLS)], columns)
    return TrainingTable(matrix, columns, [float(code) for code in codes], usable)


def dense_chunks(matrix: Matrix) -> Iterator[tuple[int, NDArray[np.float32]]]:
    """Yield (index of the first row, float32 rows), a few megabytes at a time."""
    size = min(2**16, max(1, _CHUNK_CELLS // matrix.shape[1]))
    for start in range(0, matrix.shape[0], size):
        yield start, dense_float32(matrix[start : start + size])


def as_sparse(matrix: Matrix) -> sp.csr_array:
    """Convert to CSR without another dense copy."""
    if sp.issparse(matrix):
        return matrix
    return sp.vstack([sp.csr_array(chunk) for _, chunk in dense_chunks(matrix)], "csr")


def _stays_sparse(matrix: Matrix) -> bool:
    n, width = matrix.shape
    is_large = width > _MAX_DENSIFIED_COLUMNS and n * width > _MAX_DENSIFIED_CELLS
    return sp.issparse(matrix) and is_large


def _are_float32(values: NDArray[np.number]) -> bool:
    """Whether all are finite in float32."""
    return first_unusable(dense_float32(values[None]), (), allow_missing=False) is None


def _precision_notes(rows: NDArray[np.number], columns: list[str]) -> Iterator[str]:
    rounding = np.fmax.reduce(np.abs(rows - rows.astype(np.float32)))
    ranges = np.fmax.reduce(rows).astype(float) - np.fmin.reduce(rows)
    if coarse := [columns[i] for i in np.flatnonzero((rounding > ranges / 500) & (ranges > 0))]:
        yield (
            f"float32, which models take, cannot hold the detail of column {format_names(coarse)}: "
            "subtract its offset, or rescale it, before fitting and placing rows."
        )
