"""Decode a long JSON list in chunks.

A parser holds the GIL and allocates every object until it finishes. Splitting the list first lets
us reject one that is too long before allocating it, and lets other requests run between chunks.
"""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from eigenmap.errors import InputError

# About two milliseconds of parsing.
_CHUNK_BYTES = 128 * 1024

_OPEN, _CLOSE, _COMMA, _QUOTE = 1, 2, 3, 4
_KINDS = dict(zip(b'[{]},"', (_OPEN, _OPEN, _CLOSE, _CLOSE, _COMMA, _QUOTE), strict=True))
_KIND_OF_BYTE = bytes(_KINDS.get(byte, 0) for byte in range(256))


def decode_chunks(
    raw: msgspec.Raw, name: str, decoder: msgspec.json.Decoder[Any], limit: int, excess: Exception
) -> Iterator[list[Any]]:
    """Yield the items of `raw`, which is valid JSON, in lists. Raise `excess` after `limit`."""
    text = memoryview(raw)
    if text[:1] != b"[":
        raise InputError(f"{name} must be a list.")
    cuts = _split_offsets(text, limit, excess) if len(text) > _CHUNK_BYTES else []
    count = 0
    for start, end in zip([0, *cuts], [*cuts, len(text) - 1], strict=True):
        try:
            items = decoder.decode(b"".join([b"[", text[start + 1 : end], b"]"]))
        except msgspec.ValidationError as error:
            cause = str(error).partition(" - at ")[0]
            raise InputError(f"{name} holds a value that cannot be used: {cause}.") from None
        except (UnicodeDecodeError, msgspec.DecodeError, RecursionError):
            raise InputError(f"{name} holds invalid text, or is nested too deeply.") from None
        if (count := count + len(items)) > limit:
            raise excess
        yield items


def _split_offsets(text: memoryview, limit: int, excess: Exception) -> list[int]:
    """Find, in each block of text, the offset of the last comma between top-level items."""
    cuts, items, depth, quotes, escaped = [], 1, 0, 0, False
    for start in range(0, len(text), _CHUNK_BYTES):
        block = bytes(text[start : start + _CHUNK_BYTES])
        if escaped:
            block = b" " + block[1:]
        if b"\\" in block:
            block = block.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
        escaped = block.endswith(b"\\")
        every_kind = np.frombuffer(block.translate(_KIND_OF_BYTE), np.uint8)
        offsets = np.flatnonzero(every_kind != 0)
        kinds = every_kind[offsets]
        if quotes % 2 or b'"' in block:
            outside_strings = (quotes + np.cumsum(kinds == _QUOTE)) % 2 == 0
            quotes += block.count(b'"')
            offsets, kinds = offsets[outside_strings], kinds[outside_strings]
        steps = (kinds == _OPEN).astype(np.int8) - (kinds == _CLOSE)
        commas = offsets[(kinds == _COMMA) & (depth + np.cumsum(steps) == 1)]
        depth += int(steps.sum())
        if (items := items + len(commas)) > limit:
            raise excess
        cuts += [start + int(offset) for offset in commas[-1:]]
    return cuts
