"""NumPy's .npy and .npz, and SciPy's sparse .npz."""

import math
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.blocks import Source
from eigenmap.tables.formats.matrix import NUMERIC_KINDS, open_matrix, to_cells


def open_npy(path: Path, name: str) -> Source:
    array = _load(lambda: np.load(path, mmap_mode="r"), name)
    # Map the file afresh for each block, so that pages already read leave resident memory.
    source = open_matrix(array, name, ".npy", read=lambda rows: np.array(np.load(path, "r")[rows]))
    if array.dtype.kind in NUMERIC_KINDS:
        source.memmap = array.reshape(len(array), math.prod(array.shape[1:]))
    return source


def is_npz(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def open_npz(path: Path, name: str, key: str | None, fitted_key: str | None) -> Source:
    """Open one array as the rows. Arrays with one value per row can be labels or ids."""
    with np.load(path) as archive:
        if {"format", "shape", "data"} <= set(archive):
            import scipy.sparse

            matrix = _load(lambda: scipy.sparse.csr_array(scipy.sparse.load_npz(path)), name)
            return open_matrix(matrix, name, "a sparse .npz")
        shapes = {entry: _shape(archive.zip, entry) for entry in archive}
        key = key or (fitted_key if fitted_key in shapes else _default_key(shapes, name))
        if key not in shapes:
            raise InputError(f"{name} has no array {key!r}: it has {format_names(list(shapes))}.")
        array = _load(lambda: archive[key], name)
        others = [other for other in shapes if other != key and shapes[other] == array.shape[:1]]
        cells = {other: to_cells(archive[other]) for other in others}
    return open_matrix(array, name, f"the array {key!r} of an .npz", cells=cells)


def _load(load: Callable[[], Any], name: str) -> Any:
    try:
        return load()
    except ValueError as error:
        if "object" in str(error).lower():
            message = f"{name} holds Python objects, which are unsafe to open: save plain numbers."
            raise InputError(message) from error
        raise InputError(f"cannot read {name}, which is damaged or cut short: {error}.") from error


def _shape(archive: zipfile.ZipFile, entry: str) -> tuple[int, ...] | None:
    """Read an array's shape from its header. Return None for an array of Python objects."""
    with archive.open(f"{entry}.npy") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    return None if dtype.hasobject else shape


def _default_key(shapes: Mapping[str, tuple[int, ...] | None], name: str) -> str:
    tables = [key for key, shape in shapes.items() if len(shape or ()) > 1] or list(shapes)
    if len(tables) == 1 or "X" in tables:
        return "X" if "X" in tables else tables[0]
    raise InputError(f"{name} holds the arrays {format_names(tables)}: choose one with --key.")
