"""NumPy's .npy format: one array in, one output back."""

import io
import math

import numpy as np
from numpy.lib import format as npy

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap_service.batch import Answer, Batch, Options
from eigenmap_service.failures import Failure, RefusalError, too_many_rows

MAGIC = b"\x93NUMPY"
# NumPy's own limit. The header of a table of numbers takes 128 bytes.
_MAX_HEADER_BYTES = 10_000


def decode(content: bytes, options: Options, manifest: Manifest, max_rows: int) -> Batch:
    """The rows are a view of `content`, so no header can make this allocate anything."""
    shape, fortran_order, dtype, offset = _header(content)
    if dtype.kind not in "biuf":
        raise InputError(f"the array must hold real numbers, not values of type {dtype}.")
    check_shape(shape, manifest, max_rows)
    expected, found = math.prod(shape) * dtype.itemsize, len(content) - offset
    if expected != found:
        raise InputError(f"the .npy header promises {expected:,} bytes, and {found:,} follow it.")
    values = np.frombuffer(content, dtype, offset=offset)
    return Batch(values.reshape(shape, order="F" if fortran_order else "C"), options)


def encode(answer: Answer) -> bytes:
    if len(answer.results) != 1:
        message = "a .npy reply holds exactly one output: name it, as in ?outputs=spectral."
        raise RefusalError(Failure.NOT_ACCEPTABLE, message)
    (values,) = answer.results.values()
    buffer = io.BytesIO()
    np.save(buffer, values.astype(str) if values.dtype == object else values, allow_pickle=False)
    return buffer.getvalue()


def check_shape(shape: tuple[int, ...], manifest: Manifest, max_rows: int) -> None:
    """Refuse an array by the shape that it declares, before its values are read."""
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
