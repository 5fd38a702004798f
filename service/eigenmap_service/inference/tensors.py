"""The protocol's tensors and metadata, shared by HTTP and gRPC."""

import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from eigenmap import __version__
from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.rows import format_names
from eigenmap_service.batch import METADATA, Batch, ServedModel
from eigenmap_service.formats.npy_body import check_shape
from eigenmap_service.formats.options import read_options

SERVER_METADATA = {"name": "eigenmap", "version": __version__, "extensions": ["binary_tensor_data"]}

TEXT = "BYTES"
_DTYPES: dict[str, np.dtype] = {
    "BOOL": np.dtype(bool),
    **{f"INT{8 * size}": np.dtype(f"<i{size}") for size in (1, 2, 4, 8)},
    **{f"UINT{8 * size}": np.dtype(f"<u{size}") for size in (1, 2, 4, 8)},
    **{f"FP{8 * size}": np.dtype(f"<f{size}") for size in (2, 4, 8)},
}
_DATATYPES = {dtype: name for name, dtype in _DTYPES.items()}
_TEXT_LENGTH = struct.Struct("<I")
_INPUTS = ("rows", *METADATA)


@dataclass(frozen=True)
class InputTensor:
    """An input tensor. `content` is its raw bytes, or a function that reads its typed values."""

    name: str
    datatype: str
    shape: tuple[int, ...]
    content: bytes | memoryview | Callable[[], NDArray[Any]]

    def values(self, count: int) -> NDArray[Any]:
        """Return exactly `count` values, flat and in row-major order."""
        if self.datatype != TEXT and self.datatype not in _DTYPES:
            known = ", ".join([*_DTYPES, TEXT])
            raise InputError(f"{self.name} has datatype {self.datatype!r:.40}; use one of {known}.")
        if callable(self.content):
            values = self.content().reshape(-1)
        elif self.datatype == TEXT:
            values = self._unpack_text(memoryview(self.content), count)
        elif len(self.content) == count * _DTYPES[self.datatype].itemsize:
            values = np.frombuffer(self.content, _DTYPES[self.datatype])
        else:
            raise self.mismatch()
        if len(values) != count:
            raise self.mismatch()
        return values

    def mismatch(self) -> InputError:
        return InputError(
            f"the data of {self.name} does not fill its shape {list(self.shape)} "
            f"with {self.datatype} values, exactly."
        )

    def _unpack_text(self, raw: memoryview, count: int) -> NDArray[np.object_]:
        """Read strings that are each preceded by a 4-byte little-endian length."""
        texts: list[memoryview] = []
        end = 0
        while len(texts) < count and (start := end + _TEXT_LENGTH.size) <= len(raw):
            end = start + _TEXT_LENGTH.unpack_from(raw, end)[0]
            texts.append(raw[start:end])
        if end != len(raw):
            raise self.mismatch()
        return decode_text(texts)


def read_batch(
    tensors: Sequence[InputTensor],
    parameters: Mapping[str, Any],
    outputs: Sequence[str],
    manifest: Manifest,
    max_rows: int,
) -> Batch:
    """Build a batch from the input `rows` [n, columns] and the optional `METADATA` inputs [n]."""
    inputs = {tensor.name: tensor for tensor in tensors}
    if "rows" not in inputs or len(inputs) < len(tensors) or not inputs.keys() <= set(_INPUTS):
        raise InputError(
            f"the inputs must be 'rows' and, optionally, {format_names(METADATA)}, once each; "
            f"the request has {format_names([tensor.name for tensor in tensors]) or 'none'}."
        )
    options, rows = read_options(parameters), inputs["rows"]
    if rows.datatype == TEXT:
        raise InputError(f"rows must hold numbers, not {TEXT}.")
    check_shape(rows.shape, manifest, max_rows)
    count, width = rows.shape
    metadata = {name: _metadata(inputs[name], count) for name in METADATA if name in inputs}
    matrix = rows.values(count * width).reshape(count, width)
    return Batch(matrix, replace(options, outputs=outputs or options.outputs), metadata)


def decode_text(texts: Sequence[bytes | memoryview]) -> NDArray[np.object_]:
    try:
        return np.array([str(text, "utf-8") for text in texts], object)
    except UnicodeDecodeError:
        raise InputError(f"a {TEXT} input must hold UTF-8 text.") from None


def datatype_of(dtype: DTypeLike) -> str:
    return _DATATYPES.get(np.dtype(dtype), TEXT)


def describe_output(name: str, values: NDArray[Any]) -> dict[str, Any]:
    return {"name": name, "datatype": datatype_of(values.dtype), "shape": list(values.shape)}


def raw_bytes(values: NDArray[Any]) -> bytes:
    if datatype_of(values.dtype) != TEXT:
        return values.tobytes()
    encoded = (text.encode() for text in values.ravel().tolist())
    return b"".join(_TEXT_LENGTH.pack(len(text)) + text for text in encoded)


def model_metadata(served: ServedModel, versions: Sequence[int]) -> dict[str, Any]:
    manifest = served.model.manifest
    return {
        "name": served.name,
        "versions": [str(version) for version in versions],
        "platform": "onnx_onnxv1",
        "inputs": [{"name": "rows", "datatype": "FP32", "shape": [-1, len(manifest.columns)]}],
        "outputs": [
            {"name": name, "datatype": datatype_of(output.dtype), "shape": [-1, *output.shape]}
            for name, output in manifest.outputs.items()
        ],
    }


def _metadata(tensor: InputTensor, rows: int) -> Sequence[Any]:
    if tensor.shape not in ((rows,), (rows, 1)):
        raise InputError(f"{tensor.name} must have the shape [{rows}]: one entry per row.")
    if tensor.name == "texts" and tensor.datatype != TEXT:
        raise InputError(f"texts must have the datatype {TEXT}.")
    return tensor.values(rows).tolist()
