"""The .npz files of a model folder, in memory. They never hold a pickle."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def write_npz(arrays: Mapping[str, Any]) -> bytes:
    """Compress the arrays, leaving out those that are None."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **{name: a for name, a in arrays.items() if a is not None})
    return buffer.getvalue()


def read_npz(content: bytes) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


def encode_strings(strings: Sequence[str | None] | None) -> NDArray[np.uint8] | None:
    """A JSON list in UTF-8. NumPy's own strings are padded to the longest, and cannot be None."""
    if strings is None:
        return None
    return np.frombuffer(json.dumps(list(strings), ensure_ascii=False).encode(), np.uint8)


def decode_strings(array: NDArray[np.uint8] | None) -> list[Any] | None:
    return None if array is None else json.loads(array.tobytes())
