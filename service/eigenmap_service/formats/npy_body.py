"""NumPy's .npy format: a request holds the rows, and a response holds one output."""

import io
import math

import numpy as np
from numpy.lib import format as npy

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap_service.batch import Batch, EmbedResult, RequestOptions
from eigenmap_service.errors import ErrorCode, RequestError, too_many_rows

MAGIC = b"\x93NUMPY"
# The same limit as NumPy's. The header of a numeric 2-D array takes 128 bytes.
_MAX_HEADER_BYTES = 10_000


def decode(content: bytes, options: RequestOptions, manifest: Manifest, max_rows: int) -> Batch:
    """Return the rows as a view of `content`, so a false header cannot cause an allocation."""
    shape, fortran_order, dtype, offset = _header(content)
    if dtype.kind not in "biuf":
        raise InputError(f"the array must hold real numbers, not values of type {dtype}.")
    check_shape(shape, manifest, max_rows)
    expected, found = math.prod(shape) * dtype.itemsize, len(content) - offset
    if expected != found:
        raise InputError(f"the .npy header declares {expected:,} bytes, and {found:,} follow it.")
    values = np.frombuffer(content, dtype, offset=offset)
    return Batch(values.reshape(shape, order="F" if fortran_order else "C"), options)


def encode(result: EmbedResult) -> bytes:
    if len(result.outputs) != 1:
        message = "a .npy reply holds exactly one output: name it, as in ?outputs=spectral."
        raise RequestError(ErrorCode.NOT_ACCEPTABLE, message)
    (values,) = result.outputs.values()
    buffer = io.BytesIO()
    np.save(buffer, values.astype(str) if values.dtype == object else values, allow_pickle=False)
    return buffer.getvalue()


def check_shape(shape: tuple[int, ...], manifest: Manifest, max_rows: int) -> None:
    """Validate the declared shape of an array before its values are read."""
    width = len(manifest.columns)
    if len(shape) != 2 or shape[0] < 0 or shape[1] != width:
        raise InputError(
            f"rows must have the shape [rows, {width}], not {list(shape[:8])}: "
            f"the model has {width} columns."
        )
    if shape[0] > max_rows:
        raise too_many_rows(max_rows)


def _header(content: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    file = io.BytesIO(content[:_MAX_HEADER_BYTES])
    try:
        first_format = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if first_format else npy.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
    except Exception:  # the header is a Python literal, whose parser fails in many ways
        raise InputError(
            f"the body is not a .npy array with a valid header (up to {_MAX_HEADER_BYTES:,} bytes)."
        ) from None
    return tuple(map(int, shape)), fortran_order, dtype, file.tell()
