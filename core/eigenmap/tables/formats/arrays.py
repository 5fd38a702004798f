"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import Matrix, listing
from eigenmap.tables.blocks import Block, Places, Source, block_rows, distinct_names, numbered

_NUMERIC_KINDS = "biuf"


def open_npy(path: Path, name: str) -> Source:
    """Each block maps the file anew, so that the pages already read are let go."""

    def load() -> NDArray[Any]:
        return _load(lambda: np.load(path, mmap_mode="r"), name)

    array = load()
    return _open_array(array, lambda rows: np.array(load()[rows]), {}, name, ".npy")


def is_npz(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def open_npz(path: Path, name: str, key: str | None, fitted_key: str | None) -> Source:
    """One array is the rows. Those with one value for each row can be its labels or ids."""
    with np.load(path) as archive:
        if {"format", "shape", "data"} <= set(archive):
            import scipy.sparse

            matrix = _load(lambda: scipy.sparse.csr_array(scipy.sparse.load_npz(path)), name)
            return _open_array(matrix, matrix.__getitem__, {}, name, "a sparse .npz")
        shapes = {entry: _shape(archive.zip, entry) for entry in archive}
        key = key or (fitted_key if fitted_key in shapes else _likely_key(shapes, name))
        if key not in shapes:
            raise InputError(f"{name} has no array {key!r}: it has {listing(list(shapes))}.")
        array = _load(lambda: archive[key], name)
        beside = {
            entry: archive[entry]
            for entry, shape in shapes.items()
            if entry != key and shape == array.shape[:1]
        }
    return _open_array(array, array.__getitem__, beside, name, f"the array {key!r} of an .npz")


def matrix_blocks(
    read: Callable[[slice], Matrix],
    count: int,
    size: int,
    names: list[str],
    beside: list[pa.Array],
    name: str,
) -> Iterator[Block]:
    """`names` covers the matrix that `read` gives slices of, and the columns `beside` it."""
    for start in range(0, max(count, 1), size):
        rows = slice(start, min(start + size, count))
        places = Places.of_rows(name, start, rows.stop - start)
        yield Block(names, [column[rows] for column in beside], places, read(rows))


def cells_of(values: NDArray[Any]) -> pa.Array:
    if values.ndim > 1:
        flat = cells_of(values.reshape(-1))
        return pa.FixedSizeListArray.from_arrays(flat, math.prod(values.shape[1:]))
    if values.dtype.kind in _NUMERIC_KINDS:
        return pa.array(values.astype(values.dtype.newbyteorder("=")), from_pandas=True)
    cells = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    return pa.array(cells, pa.string())


def _open_array(
    array: Matrix, read: Callable[[slice], Matrix], beside: Mapping[str, Any], name: str, form: str
) -> Source:
    if array.ndim == 0 or 0 in array.shape[1:]:
        raise InputError(f"{name} holds an array of shape {array.shape}, not rows.")
    count, width = array.shape[0], math.prod(array.shape[1:])
    fields = list(array.dtype.names or ())
    if array.dtype.kind not in _NUMERIC_KINDS + "US" and (not fields or array.ndim > 1):
        raise InputError(f"{name} holds values of type {array.dtype}, not real numbers.")
    names = distinct_names([*(fields or numbered(width)), *beside])
    extra = [cells_of(values) for values in beside.values()]
    # A sparse block's cost goes by what it stores.
    size = block_rows(width if isinstance(array, np.ndarray) else array.nnz // max(count, 1))

    def blocks() -> Iterator[Block]:
        for block in matrix_blocks(read, count, size, names, extra, name):
            rows = block.matrix if fields else block.matrix.reshape(-1, width)
            if array.dtype.kind in _NUMERIC_KINDS:
                yield Block(names, block.cells, block.places, rows)
            else:
                columns = [rows[field] for field in fields] if fields else rows.T
                yield Block(names, [*map(cells_of, columns), *block.cells], block.places)

    whole = isinstance(array, np.memmap) and array.dtype.kind in _NUMERIC_KINDS
    return Source(
        name=name,
        form=form + (f" of shape {array.shape}" if array.ndim != 2 else ""),
        blocks=blocks,
        named=bool(fields),
        mapped=array.reshape(-1, width) if whole else None,
    )


def _load(load: Callable[[], Any], name: str) -> Any:
    try:
        return load()
    except ValueError as error:
        if "object" in str(error).lower():
            message = f"{name} holds Python objects, which are unsafe to open: save plain numbers."
            raise InputError(message) from error
        raise InputError(f"cannot read {name}, which is damaged or cut short: {error}.") from error


def _shape(archive: zipfile.ZipFile, entry: str) -> tuple[int, ...] | None:
    """Without reading the array; None for one of Python objects."""
    with archive.open(f"{entry}.npy") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    return None if dtype.hasobject else shape


def _likely_key(shapes: Mapping[str, tuple[int, ...] | None], name: str) -> str:
    tables = [key for key, shape in shapes.items() if len(shape or ()) > 1] or list(shapes)
    if len(tables) == 1 or "X" in tables:
        return "X" if "X" in tables else tables[0]
    raise InputError(f"{name} holds the arrays {listing(tables)}: choose one with --key.")
