"""Read a long JSON list a piece at a time.

A parser holds the interpreter's lock, and builds every object, until it has finished. Cutting the
list first lets its length be refused before any memory is taken, and lets other requests run
between the pieces.
"""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from eigenmap.errors import InputError

# About two milliseconds of parsing.
_PIECE_BYTES = 128 * 1024

_OPEN, _CLOSE, _COMMA, _QUOTE = 1, 2, 3, 4
_KINDS = dict(zip(b'[{]},"', (_OPEN, _OPEN, _CLOSE, _CLOSE, _COMMA, _QUOTE), strict=True))
_KIND_OF_BYTE = bytes(_KINDS.get(byte, 0) for byte in range(256))


def pieces(
    raw: msgspec.Raw, name: str, decoder: msgspec.json.Decoder[Any], limit: int, excess: Exception
) -> Iterator[list[Any]]:
    """The items of the list `raw`, which is valid JSON, in runs. More than `limit` is `excess`."""
    text = memoryview(raw)
    if text[:1] != b"[":
        raise InputError(f"{name} must be a list.")
    cuts = _cuts(text, limit, excess) if len(text) > _PIECE_BYTES else []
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


def _cuts(text: memoryview, limit: int, excess: Exception) -> list[int]:
    """The place of the last comma between items in each block of text."""
    cuts, items, depth, quotes, escaped = [], 1, 0, 0, False
    for start in range(0, len(text), _PIECE_BYTES):
        block = bytes(text[start : start + _PIECE_BYTES])
        if escaped:
            block = b" " + block[1:]
        if b"\\" in block:
            block = block.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
        escaped = block.endswith(b"\\")
        every_kind = np.frombuffer(block.translate(_KIND_OF_BYTE), np.uint8)
        places = np.flatnonzero(every_kind != 0)
        kinds = every_kind[places]
        if quotes % 2 or b'"' in block:
            outside_strings = (quotes + np.cumsum(kinds == _QUOTE)) % 2 == 0
            quotes += block.count(b'"')
            places, kinds = places[outside_strings], kinds[outside_strings]
        steps = (kinds == _OPEN).astype(np.int8) - (kinds == _CLOSE)
        commas = places[(kinds == _COMMA) & (depth + np.cumsum(steps) == 1)]
        depth += int(steps.sum())
        if (items := items + len(commas)) > limit:
            raise excess
        cuts += [start + int(place) for place in commas[-1:]]
    return cuts
