"""NumPy's .npy and .npz, SciPy's sparse .npz, and safetensors."""

import math
import zipfile
from collections.abc import Callable, Mapping
from typing import IO, Any, NoReturn

import numpy as np

from eigenmap.containers import unwrap
from eigenmap.errors import InputError, MissingExtraError
from eigenmap.rows import format_names
from eigenmap.tables.blocks import Source
from eigenmap.tables.formats.compression import ZIP_MAGIC
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.matrix import NUMERIC_KINDS, open_matrix, to_cells
from eigenmap.tables.limits import check_expansion

Shapes = Mapping[str, tuple[int, ...] | None]


def open_npy(file: InputFile) -> Source:
    path, name = file.plain_path, file.name
    if _shape(path.open("rb"), file) is None:
        refuse_pickle(file)
    array = np.load(path, mmap_mode="r")
    # Map the file afresh for each block, so that pages already read leave resident memory.
    source = open_matrix(array, name, ".npy", read=lambda rows: np.array(np.load(path, "r")[rows]))
    if array.dtype.kind in NUMERIC_KINDS:
        source.memmap = array.reshape(len(array), math.prod(array.shape[1:]))
    return source


def is_npz(file: InputFile) -> bool:
    if not file.magic.startswith(ZIP_MAGIC):
        return False
    with zipfile.ZipFile(file.plain_path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def open_npz(file: InputFile) -> Source:
    with np.load(path := file.plain_path) as archive:
        shapes = {key: _shape(archive.zip.open(f"{key}.npy"), file) for key in archive}
        if not {"format", "shape", "data"} <= set(archive):
            return _open_arrays(file, shapes, archive.get, "an .npz")
        check_expansion(file.name, 8 * int(archive["shape"][0]), path.stat().st_size)
    import scipy.sparse

    matrix = scipy.sparse.csr_array(scipy.sparse.load_npz(path))
    matrix.check_format()
    return open_matrix(matrix, file.name, "a sparse .npz")


def is_safetensors(file: InputFile) -> bool:
    """The file starts with the length of a JSON header, in eight bytes."""
    return file.magic[4:9] == b"\0\0\0\0{"


def open_safetensors(file: InputFile) -> Source:
    try:
        import ml_dtypes  # noqa: F401  (It adds bfloat16 to NumPy.)
        import safetensors
    except ImportError as error:
        raise MissingExtraError("Reading a safetensors file", "files") from error
    try:
        with safetensors.safe_open(file.plain_path, "numpy") as tensors:
            keys = tensors.keys()
            shapes = {key: tuple(tensors.get_slice(key).get_shape()) for key in keys}
            return _open_arrays(file, shapes, tensors.get_tensor, "a safetensors file")
    except (safetensors.SafetensorError, AttributeError) as error:
        raise InputError(f"cannot read {file.name} as safetensors: {error}.") from error


def refuse_pickle(file: InputFile) -> NoReturn:
    raise InputError(
        f"{file.name} holds Python objects as a pickle, which is unsafe to open: "
        "save plain numbers, as Parquet or .npy."
    )


def _open_arrays(file: InputFile, shapes: Shapes, load: Callable[[str], Any], form: str) -> Source:
    """Open one array as the rows. Those with one value per row, and --embedding, are columns."""
    name, options, fitted_key = file.name, file.options, file.fitted.get("key")
    candidates = {key: shape for key, shape in shapes.items() if key not in options.embedding}
    key = options.key or (fitted_key if fitted_key in shapes else _default_key(candidates, name))
    if key is None or key not in shapes:
        raise InputError(f"{name} has no array {key!r}: it has {format_names(list(shapes))}.")
    if shapes[key] is None:
        refuse_pickle(file)
    array = unwrap(load(key))
    cells = {
        other: to_cells(unwrap(load(other)))
        for other, shape in shapes.items()
        if other != key and shape and shape[:1] == array.shape[:1]
        if len(shape) == 1 or other in options.embedding
    }
    source = open_matrix(array, name, f"the array {key!r} of {form}", cells=cells)
    source.metadata = {"key": key} if options.embedding else {}
    return source


def _shape(stream: IO[bytes], file: InputFile) -> tuple[int, ...] | None:
    """Read and check an array's header. Return None for an array of Python objects."""
    with stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(stream)
    claim = f"the header of {file.name} claims an array of shape {shape}, which"
    check_expansion(claim, math.prod(shape) * dtype.itemsize, file.plain_path.stat().st_size)
    return None if dtype.hasobject else shape


def _default_key(shapes: Shapes, name: str) -> str:
    tables = [key for key, shape in shapes.items() if len(shape or ()) > 1] or list(shapes)
    if len(tables) == 1 or "X" in tables:
        return "X" if "X" in tables else tables[0]
    raise InputError(f"{name} holds the arrays {format_names(tables)}: choose one with --key.")
