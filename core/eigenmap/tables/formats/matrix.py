"""Turn a dense or sparse matrix, in memory or on disk, into a `Source`."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import Matrix
from eigenmap.tables.blocks import Block, Locator, Source, block_rows, default_names, unique_names
from eigenmap.tables.formats.compression import open_decompressed, temporary_copy
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.limits import COLUMNS, check_expansion

NUMERIC_KINDS = "biuf"


def open_matrix(
    array: Any,
    name: str,
    form: str,
    *,
    columns: Sequence[str] = (),
    cells: dict[str, pa.Array] | None = None,
    indexed: bool = False,
    read: Callable[[slice], Matrix] | None = None,
    locate: Locator | None = None,
) -> Source:
    """Open anything that has `shape` and `dtype` and can be sliced by rows, or read with `read`.

    Dimensions after the first are flattened. `columns` are the matrix's column names, and `cells`
    are extra columns with one value per row, such as labels. If `indexed`, the first is the id.
    """
    shape, fields, cells = array.shape, list(array.dtype.names or ()), cells or {}
    if not shape or 0 in shape[1:]:
        raise InputError(f"{name} holds an array of shape {shape}, not rows.")
    if array.dtype.kind not in NUMERIC_KINDS + "US" and (not fields or len(shape) > 1):
        raise InputError(f"{name} holds values of type {array.dtype}, not real numbers.")
    count, width = shape[0], math.prod(shape[1:])
    COLUMNS.check(width, f"{name} has")
    where = locate or Locator.of_rows(name, 0, count)
    names = unique_names([*(columns or fields or default_names(width)), *cells])
    # Size a sparse block by its stored values, not by its width.
    size = block_rows(array.nnz // max(count, 1) if hasattr(array, "nnz") else width)

    def blocks() -> Iterator[Block]:
        for start in range(0, max(count, 1), size):
            rows = slice(start, min(start + size, count))
            values, extra = read(rows) if read else array[rows], [c[rows] for c in cells.values()]
            locate = Locator(where.pattern, where.numbers[rows])
            if array.dtype.kind in NUMERIC_KINDS:
                yield Block(names, extra, locate, values.reshape(-1, width))
            else:
                parts = [values[f] for f in fields] if fields else values.reshape(-1, width).T
                yield Block(names, [*map(to_cells, parts), *extra], locate)

    form += f" of shape {shape}" if len(shape) != 2 else ""
    index = names[width : width + 1] if indexed else []
    return Source(name=name, form=form, blocks=blocks, named=bool(columns or fields), index=index)


def is_matrix_market(file: InputFile) -> bool:
    return b"%%matrixmark" in file.magic.lower()


def open_matrix_market(file: InputFile) -> Source:
    return open_matrix(read_matrix_market(file.path, file.name), file.name, "Matrix Market")


def read_matrix_market(path: Path, name: str) -> Matrix:
    """Read a Matrix Market file whole: an array, or a CSR matrix if the file is sparse."""
    import scipy.io

    # SciPy can crash the process on a Python stream, or on a last line without a line feed.
    with open_decompressed(path, name) as stream, temporary_copy(stream, b"\n") as copy:
        n_rows, n_columns, n_entries, *_ = scipy.io.mminfo(copy)
        # It allocates what the header claims before it reads the entries.
        check_expansion(name, 8 * max(n_rows, n_columns, n_entries), copy.stat().st_size)
        matrix = scipy.io.mmread(copy, spmatrix=False)
    return matrix.tocsr() if hasattr(matrix, "tocsr") else matrix


def to_cells(values: NDArray[Any]) -> pa.Array:
    """Convert a NumPy array to an Arrow column; extra dimensions become a fixed-size list."""
    if values.ndim > 1:
        flat = to_cells(values.reshape(-1))
        return pa.FixedSizeListArray.from_arrays(flat, math.prod(values.shape[1:]))
    if values.dtype.kind in NUMERIC_KINDS:
        return pa.array(values.astype(values.dtype.newbyteorder("=")), from_pandas=True)
    cells = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    return pa.array(cells, pa.string())
