"""Convert the caller's rows to a matrix in the model's column order, and validate its values."""

import math
import numbers
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eigenmap.containers import NamedMatrix, unwrap
from eigenmap.errors import InputError
from eigenmap.genes import absent_genes_note, pad_with_zeros

Matrix: TypeAlias = Any
"""Shape (n_rows, n_columns): a NumPy array of any real dtype, or a SciPy CSR matrix."""

FILL_ADVICE = 'Only a model fitted with missing="fill" (--missing fill) places such rows.'

_NUMERIC_KINDS = "biuf"
_NAMES_SHOWN = 8


def as_matrix(rows: Any, columns: Sequence[str], named: bool, counts: bool = False) -> Matrix:
    """Convert an array, tensor, sparse matrix, data frame, AnnData, or list of lists or dicts.

    None becomes NaN. Data frames, AnnData and dicts are matched to `columns` by name; their other
    columns are ignored. If the model was fitted without column names (`named` is false), a data
    frame that lacks the generated names in `columns` is matched by position. For a model of
    `counts`, the genes that a frame or AnnData lacks are zeros, with a warning.
    """
    if type(rows) is not np.ndarray or rows.dtype.kind not in _NUMERIC_KINDS:
        rows = unwrap(rows)
    elif rows.shape[1:] == (len(columns),):
        return rows
    if isinstance(rows, np.ndarray):
        matrix = _from_array(rows, columns)
    elif hasattr(rows, "tocsr"):
        matrix = rows.tocsr()
    elif hasattr(rows, "columns"):
        matrix = _from_frame(rows, columns, named, counts)
    elif isinstance(rows, Sequence) and not isinstance(rows, str | bytes):
        matrix = _from_sequence(rows, columns)
    elif hasattr(rows, "__array__"):
        matrix = _from_array(np.asarray(rows), columns)
    else:
        raise InputError(f"rows must be a list of rows or an array, not {type(rows).__name__}.")
    if matrix.ndim != 2:
        raise InputError(
            f"rows must have the shape [rows, {len(columns)}], not {list(matrix.shape)}"
            + (": put a single row in a list." if matrix.ndim == 1 else ".")
        )
    if matrix.shape[1] != len(columns):
        raise InputError(f"the rows have {matrix.shape[1]} columns; the model has {len(columns)}.")
    return matrix


def dense_float32(matrix: Matrix) -> NDArray[np.float32]:
    """Convert to C-contiguous float32, copying only if needed. Overflow gives infinity."""
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.toarray()
    if matrix.dtype == np.float32:
        return np.ascontiguousarray(matrix)
    with np.errstate(over="ignore"):
        return matrix.astype(np.float32, order="C")


def first_unusable(
    rows: NDArray[np.float32], missing_codes: Sequence[float], allow_missing: bool
) -> tuple[int, int] | None:
    """Return (row, column) of the first infinite or disallowed missing value, or None."""
    if (allow_missing or not missing_codes) and _has_finite_squares(rows):
        return None
    bad = np.isinf(rows)
    if not allow_missing:
        bad |= is_missing(rows, missing_codes)
    return divmod(int(bad.argmax()), rows.shape[1]) if bad.any() else None


def is_missing(values: NDArray[np.float32], codes: Sequence[float]) -> NDArray[np.bool_]:
    """Return a mask of the values that are NaN or equal to one of the missing-value `codes`."""
    return np.isnan(values) | np.isin(values, np.array(codes, np.float32))


def codes_to_nan(rows: Matrix, codes: Sequence[float], copy: bool = True) -> Matrix:
    """Replace the missing-value `codes` by NaN. Without `copy`, float32 `rows` are modified."""
    if not codes:
        return rows
    rows = rows.astype(np.float32, copy=copy)
    values = rows if isinstance(rows, np.ndarray) else rows.data
    values[is_missing(values, codes)] = np.nan
    return rows


def unusable_value(value: float, row: int, column: str, advice: str) -> InputError:
    """Build the error for one infinite or missing value. `advice` is appended to the message."""
    if np.isinf(value):
        cause = "is infinite, or too large for float32: correct it, or mark it as missing (NaN)"
    else:
        cause = f"is missing ({'NaN or null' if np.isnan(value) else f'the code {value:g}'})"
    return InputError(f"row {row}, column {column!r} {cause}. {advice}", row=row, column=column)


def check_finite_outputs(outputs: Iterable[NDArray[Any]], first_row: int) -> None:
    """Raise `InputError` if an output is not finite, which very large finite inputs can cause.

    `first_row` is the index of the batch's first row in the caller's input.
    """
    for values in outputs:
        if values.dtype.kind != "f" or _has_finite_squares(values):
            continue
        if len(bad := np.argwhere(~np.isfinite(values))):
            row = first_row + int(bad[0, 0])
            raise InputError(f"row {row} has values too large to be placed.", row=row)


def reindex_error(error: InputError, numbers: Sequence[int] | NDArray[np.intp]) -> InputError:
    """Rewrite an error about row i of a subset to refer to row `numbers[i]` of the full table."""
    if error.row is None:
        return error
    row = int(numbers[error.row])
    message = str(error).replace(f"row {error.row}", f"row {row}", 1)
    return InputError(message, row=row, column=error.column)


def format_names(names: Sequence[str]) -> str:
    """Format names for a message: the first eight in quotes, then a count of the rest."""
    shown = ", ".join(repr(name) for name in names[:_NAMES_SHOWN])
    return shown + (f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else "")


def _has_finite_squares(values: NDArray[np.floating]) -> bool:
    """Return whether the sum of squares is finite, which implies that every value is.

    Unlike `np.isfinite`, this allocates no mask.
    """
    return math.isfinite(np.vdot(values, values))


def _from_array(array: NDArray[Any], columns: Sequence[str]) -> NDArray[Any]:
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.filled(array.astype(np.float64), np.nan)
    if array.dtype.kind in _NUMERIC_KINDS:
        return np.empty((0, len(columns))) if array.shape == (0,) else np.asarray(array)
    if array.dtype.kind in "OU" and array.ndim > 0:
        return _from_sequence(array.tolist(), columns)
    raise InputError(f"rows must hold real numbers, not values of type {array.dtype}.")


def _from_frame(frame: Any, columns: Sequence[str], named: bool, counts: bool) -> Matrix:
    """Convert a pandas, polars or Arrow frame, or a `NamedMatrix`."""
    keys = list(getattr(frame, "column_names", frame.columns))
    positions = {str(key): position for position, key in enumerate(keys)}
    found = [name for name in columns if name in positions]
    if len(found) < len(columns):
        if set(keys) == set(range(len(keys))):
            return _select(frame, keys, np.argsort(keys).tolist())
        if not named:
            return _select(frame, keys, list(range(len(keys))))
        if not counts:
            raise _absent_columns(columns, positions, "the rows lack")
        warnings.warn(absent_genes_note("the table", keys, columns, len(found)), stacklevel=4)
    occurrences = Counter(map(str, keys))
    if repeated := [name for name in found if occurrences[name] > 1]:
        raise InputError(f"the rows have more than one column named {format_names(repeated)}.")
    matrix = _select(frame, keys, [positions[name] for name in found])
    if len(found) == len(columns):
        return matrix
    present = [position for position, name in enumerate(columns) if name in positions]
    return pad_with_zeros(matrix, present, len(columns))


def _select(frame: Any, keys: list[Any], positions: list[int]) -> Matrix:
    """Convert the columns at `positions` of a frame whose columns are `keys`."""
    whole, names = positions == list(range(len(keys))), [str(keys[i]) for i in positions]
    if isinstance(frame, NamedMatrix):
        return frame.matrix if whole else frame.matrix[:, positions]
    if hasattr(frame, "iloc"):
        chosen = frame if whole else frame.iloc[:, positions]
        if all(dtype.kind in _NUMERIC_KINDS for dtype in chosen.dtypes):
            return chosen.to_numpy(np.float64, na_value=np.nan)
        return _from_array(chosen.to_numpy(object, na_value=None), names)
    cells = [np.asarray(frame[keys[position]]) for position in positions]
    for name, column in zip(names, cells, strict=True):
        # Converted to objects, times in nanoseconds would become plain integers.
        if column.dtype.kind in "mM" or column.ndim > 1:
            kind = "several values a row" if column.ndim > 1 else "dates or durations"
            raise InputError(f"column {name!r} holds {kind}, not numbers.", column=name)
    if any(column.dtype.kind not in _NUMERIC_KINDS for column in cells):
        cells = [column.astype(object) for column in cells]
    return _from_array(np.column_stack(cells), names) if cells else np.empty((len(frame), 0))


def _from_sequence(rows: Sequence[Any], columns: Sequence[str]) -> NDArray[Any]:
    if not rows:
        return np.empty((0, len(columns)))
    if isinstance(rows[0], numbers.Real):
        raise InputError("rows must be a list of rows: put a single row in a list.", row=0)
    cells = [_cells(row, index, columns) for index, row in enumerate(rows)]
    # Check types first: NumPy would parse "1.5" as a number, and allocate wide cells for long text.
    plain = {float, int, bool}
    for index, row in enumerate(cells):
        numeric = isinstance(row, np.ndarray) and row.ndim == 1 and row.dtype.kind in _NUMERIC_KINDS
        if not numeric and not plain.issuperset(map(type, row)):
            _require_numbers(row, index, columns)
    try:
        return np.array(cells, dtype=np.float64)
    except OverflowError:
        raise InputError("the rows hold a whole number that is too large for float32.") from None


def _cells(row: Any, index: int, columns: Sequence[str]) -> Any:
    if isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim > 0):
        if len(row) != len(columns):
            message = f"row {index} has {len(row)} values; the model has {len(columns)} columns."
            raise InputError(message, row=index)
        return row
    if isinstance(row, Mapping):
        try:
            return [row[name] for name in columns]
        except KeyError:
            raise _absent_columns(columns, row, f"row {index} lacks", index) from None
    message = f"row {index} must be a list of numbers, or numbers by column name."
    raise InputError(message, row=index)


def _require_numbers(row: Any, index: int, columns: Sequence[str]) -> None:
    for name, value in zip(columns, row, strict=True):
        is_number = value is None or isinstance(value, numbers.Real | np.bool_ | Decimal)
        if not is_number or isinstance(value, np.timedelta64):  # NumPy registers it as an integer.
            kind = "text" if isinstance(value, str) else f"a {type(value).__name__}"
            message = f"row {index}, column {name!r} holds {kind}, not a number."
            raise InputError(message, row=index, column=name)


def _absent_columns(
    columns: Sequence[str], present: Mapping[str, Any], subject: str, row: int | None = None
) -> InputError:
    absent = [name for name in columns if name not in present]
    noun = "column" if len(absent) == 1 else "columns"
    return InputError(
        f"{subject} the model's {noun} {format_names(absent)}.", row=row, column=absent[0]
    )
