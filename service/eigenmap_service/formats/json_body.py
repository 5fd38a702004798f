"""JSON requests and responses."""

import codecs
import re
import struct
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, starmap
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
import orjson
from msgspec import UNSET, Raw, UnsetType
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.rows import as_matrix, dense_float32, reindex_error
from eigenmap_service.batch import METADATA, Batch, EmbedResult, RequestOptions
from eigenmap_service.errors import too_many_rows
from eigenmap_service.formats.json_list import decode_chunks

T = TypeVar("T")

_NULL = Raw(b"null")
# Rows encoded per call, which limits the time with the GIL held to a few milliseconds.
_CHUNK_ROWS = 4096
_STRING_OR_CONSTANT = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|NaN|Infinity')
_CONSTANTS = {b"NaN": b"null", b"Infinity": b"1e39"}

_Int64 = Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)]
_ROWS = msgspec.json.Decoder(list)
_METADATA: dict[str, msgspec.json.Decoder[Any]] = {
    "ids": msgspec.json.Decoder(list[str | _Int64]),
    "labels": msgspec.json.Decoder(list[str | _Int64 | float | bool | None]),
    "texts": msgspec.json.Decoder(list[str | None]),
}


class _RowsBody(msgspec.Struct, forbid_unknown_fields=True):
    rows: Raw
    ids: Raw = _NULL
    labels: Raw = _NULL
    texts: Raw = _NULL


class _EmbedBody(_RowsBody):
    outputs: list[str] | None = None
    t: int | UnsetType = UNSET
    observe: bool | UnsetType = UNSET


class _ExplainBody(_RowsBody):
    k: int | UnsetType = UNSET


EMBED_BODY = msgspec.json.Decoder(_EmbedBody)
EXPLAIN_BODY = msgspec.json.Decoder(_ExplainBody)


def decode(
    schema: msgspec.json.Decoder[Any],
    content: bytes,
    defaults: RequestOptions,
    manifest: Manifest,
    max_rows: int,
) -> Batch:
    """Decode a request. Options in the body override `defaults`, which are the query's."""
    body = parse(content, schema)
    names = body.__struct_fields__[len(_RowsBody.__struct_fields__) :]
    given = {name: value for name in names if (value := getattr(body, name)) not in (None, UNSET)}
    rows = read_rows(body.rows, manifest, max_rows)
    sent = {name: raw for name in METADATA if (raw := getattr(body, name)) != _NULL}
    metadata = {name: read_metadata(raw, name, len(rows)) for name, raw in sent.items()}
    return Batch(rows, replace(defaults, **given) if given else defaults, metadata)


def encode(result: EmbedResult) -> bytes:
    served = result.served
    body: dict[str, Any] = {"model": served.name, "version": served.version}
    if "ids" in result.batch.metadata:
        body["ids"] = result.batch.metadata["ids"]
    body |= {name: serializable(values) for name, values in result.outputs.items()}
    if "fiedler" in body:
        body["fiedler_value"] = served.model.fiedler_value
    return dumps(body)


def parse(content: bytes, decoder: msgspec.json.Decoder[T]) -> T:
    try:
        return _parse_leniently(content.removeprefix(codecs.BOM_UTF8), decoder)
    except msgspec.ValidationError as error:
        raise InputError(f"the body does not fit this route: {error}.") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        advice = "Any other format needs its Content-Type."
        raise InputError(f"the body is not valid JSON ({error}). {advice}") from None
    except RecursionError:
        raise InputError("the body is nested too deeply.") from None


def read_rows(raw: Raw, manifest: Manifest, max_rows: int) -> NDArray[np.float32]:
    """Read a list of lists, or of objects keyed by column name, into an [n, columns] array."""
    parts: list[NDArray[np.float32]] = []
    for rows in decode_chunks(raw, "rows", _ROWS, max_rows, too_many_rows(max_rows)):
        try:
            parts.append(_to_array(rows, manifest))
        except InputError as error:
            first = sum(map(len, parts))
            raise reindex_error(error, range(first, first + len(rows))) from None
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def read_metadata(raw: Raw, name: str, rows: int) -> Sequence[Any]:
    """Read the list called `name`, one of `METADATA`, which may have at most `rows` entries."""
    excess = InputError(f"{name} must have one entry per row, and has more than {rows:,}.")
    return list(chain.from_iterable(decode_chunks(raw, name, _METADATA[name], rows, excess)))


def serializable(values: NDArray[Any]) -> Any:
    """Convert an output to a form that `dumps` accepts. Long arrays are encoded in chunks."""
    if values.dtype.kind in "OU":
        return values.tolist()
    values = np.ascontiguousarray(values)
    if len(values) <= _CHUNK_ROWS:
        return values
    starts = range(0, len(values), _CHUNK_ROWS)
    return orjson.Fragment(
        b"[%b]" % b",".join(dumps(values[i : i + _CHUNK_ROWS])[1:-1] for i in starts)
    )


def dumps(value: Any) -> bytes:
    """Encode JSON. A float32 gets the fewest digits that read back as the same number."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _to_array(rows: list[Any], manifest: Manifest) -> NDArray[np.float32]:
    """Pack lists of numbers with `struct`, which is four times as fast as `as_matrix`.

    It rejects anything else, which `as_matrix` then converts or describes in an error.
    """
    width = len(manifest.columns)
    try:
        packed = b"".join(starmap(struct.Struct(f"<{width}f").pack, rows))
    except (struct.error, TypeError, OverflowError):
        return dense_float32(as_matrix(rows, manifest.columns, manifest.named_columns))
    return np.frombuffer(packed, "<f4").reshape(len(rows), width)


def _parse_leniently(content: bytes, decoder: msgspec.json.Decoder[T]) -> T:
    """Also accept NaN and Infinity, which Python's json module writes but JSON does not allow.

    They become null and a number too large for float32, so that the usual validation fills them or
    rejects them with their row and column.
    """
    try:
        return decoder.decode(content)
    except msgspec.DecodeError:
        if not any(constant in content for constant in _CONSTANTS):
            raise
    return decoder.decode(_STRING_OR_CONSTANT.sub(lambda m: _CONSTANTS.get(m[0], m[0]), content))
