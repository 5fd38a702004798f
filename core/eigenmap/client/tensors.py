"""Requests and responses in the binary tensor extension of the Open Inference Protocol.

This is the one HTTP format that carries raw float32 rows together with ids and texts, and returns
every output with its exact type and shape. A body is a JSON header followed by each tensor's bytes.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.metadata import as_ids, as_texts

HEADER_LENGTH = "Inference-Header-Content-Length"

_TEXT = "BYTES"
_DTYPES = {"BOOL": "?", "INT32": "<i4", "INT64": "<i8", "FP32": "<f4", "FP64": "<f8"}
_DATATYPE_OF_KIND = {"b": "BOOL", "i": "INT64", "f": "FP64"}
_NUMERIC_KINDS = {"ids": "i", "labels": "bif"}
# Each string is preceded by its length, as a little-endian integer of this many bytes.
_LENGTH_BYTES = 4


def encode_request(
    rows: NDArray[np.float32],
    metadata: Mapping[str, NDArray[Any]],
    outputs: Sequence[str],
    parameters: Mapping[str, Any],
) -> tuple[bytes, dict[str, str]]:
    """Return the body and the HTTP headers. `metadata` holds arrays from `as_tensor`."""
    inputs, contents = [], []
    for name, values in {"rows": rows, **metadata}.items():
        datatype = "FP32" if name == "rows" else _DATATYPE_OF_KIND.get(values.dtype.kind, _TEXT)
        if datatype == _TEXT:
            encoded = (text.encode() for text in values)
            contents.append(b"".join(len(e).to_bytes(_LENGTH_BYTES, "little") + e for e in encoded))
        else:
            contents.append(values.astype(_DTYPES[datatype], copy=False).tobytes())
        size = {"binary_data_size": len(contents[-1])}
        inputs.append(
            {"name": name, "datatype": datatype, "shape": values.shape, "parameters": size}
        )
    request = {
        "inputs": inputs,
        "outputs": [{"name": name} for name in outputs],
        "parameters": {**parameters, "binary_data_output": True},
    }
    header = json.dumps(request).encode()
    headers = {"Content-Type": "application/octet-stream", HEADER_LENGTH: str(len(header))}
    return b"".join([header, *contents]), headers


def decode_response(content: bytes, header_length: int) -> tuple[int, dict[str, NDArray[Any]]]:
    """Return the model's version and its outputs."""
    header, start = json.loads(content[:header_length]), header_length
    outputs = {}
    for output in header["outputs"]:
        raw = content[start : (start := start + output["parameters"]["binary_data_size"])]
        datatype = output["datatype"]
        values = _read_texts(raw) if datatype == _TEXT else np.frombuffer(raw, _DTYPES[datatype])
        outputs[output["name"]] = values.reshape(output["shape"])
    return int(header["model_version"]), outputs


def as_tensor(name: str, values: Any, n_rows: int) -> NDArray[Any]:
    """Validate ids, labels or texts. Numeric ids and labels stay numbers; None becomes ""."""
    strings = as_texts(values, n_rows) if name == "texts" else as_ids(values, n_rows, name)
    if name in _NUMERIC_KINDS and not any(isinstance(value, str | bytes) for value in values):
        array = np.asarray(values)
        if array.dtype.kind in _NUMERIC_KINDS[name] and None not in strings:
            return array
    return np.array([string or "" for string in strings], object)


def _read_texts(raw: bytes) -> NDArray[np.object_]:
    texts, end = [], 0
    while end < len(raw):
        start = end + _LENGTH_BYTES
        end = start + int.from_bytes(raw[end:start], "little")
        texts.append(raw[start:end].decode())
    return np.array(texts, object)
