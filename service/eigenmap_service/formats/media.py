"""Content negotiation: the request's format from Content-Type, the response's from Accept."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal

from eigenmap import tables
from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.rows import dense_float32
from eigenmap_service.batch import METADATA, Batch, Decode, EmbedResult
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.formats import json_body, npy_body
from eigenmap_service.formats.options import Query

COLUMN_ROLES = ("id", "label", "text")
"""The query parameters that name a column of a CSV or Arrow body."""


@dataclass(frozen=True)
class MediaFormat:
    media_type: str
    decoder: Callable[[bytes, Query], Decode]
    encode: Callable[[EmbedResult], bytes]
    slow_decode: bool = False


def _without_column_roles(decode: Callable[..., Batch]) -> Callable[[bytes, Query], Decode]:
    def decoder(content: bytes, query: Query) -> Decode:
        if not query.keys().isdisjoint(COLUMN_ROLES):
            raise InputError(
                "id, label and text name columns of a CSV or Arrow body; "
                "JSON has the lists `ids`, `labels` and `texts`."
            )
        return partial(decode, content, query.options)

    return decoder


def _table(
    media_type: str, kind: Literal["csv", "arrow"], write: Callable[..., bytes]
) -> MediaFormat:
    def decode(content: bytes, query: Query, manifest: Manifest, max_rows: int) -> Batch:
        options = query.options
        columns: dict[str, Any] = {f"{role}_column": query.get(role) for role in COLUMN_ROLES}
        table = tables.read_body(content, kind, manifest, max_rows=max_rows, **columns)
        found = {name: getattr(table, name) for name in METADATA}
        metadata = {name: values.tolist() for name, values in found.items() if values is not None}
        return Batch(dense_float32(table.rows), options, metadata)

    return MediaFormat(
        media_type,
        decoder=lambda content, query: partial(decode, content, query),
        encode=lambda result: write(result.outputs, result.batch.metadata.get("ids")),
        slow_decode=True,
    )


def _json(schema: Any) -> MediaFormat:
    decoder = _without_column_roles(partial(json_body.decode, schema))
    return MediaFormat("application/json", decoder, json_body.encode)


JSON, _EXPLAIN_JSON = _json(json_body.EMBED_BODY), _json(json_body.EXPLAIN_BODY)
NPY = MediaFormat("application/x-npy", _without_column_roles(npy_body.decode), npy_body.encode)
CSV = _table("text/csv", "csv", tables.to_csv)
ARROW = _table("application/vnd.apache.arrow.stream", "arrow", tables.to_arrow)

_FORMATS = {entry.media_type: entry for entry in (JSON, NPY, CSV, ARROW)}
_BODY_FORMATS = _FORMATS | {
    # JSON also arrives with these types: from `curl -d`, a plain `fetch`, or with no header.
    "application/x-www-form-urlencoded": JSON,
    "text/plain": JSON,
    "": JSON,
    "text/tab-separated-values": CSV,
    "application/vnd.apache.arrow.file": ARROW,
}


def of_request(content_type: str, *, explaining: bool = False) -> MediaFormat:
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type not in _BODY_FORMATS:
        message = f"cannot read a body of type {media_type!r:.80}; use {', '.join(_FORMATS)}."
        raise RequestError(ErrorCode.UNSUPPORTED_FORMAT, message)
    found = _BODY_FORMATS[media_type]
    return _EXPLAIN_JSON if explaining and found is JSON else found


@lru_cache(maxsize=64)
def of_response(accept: str) -> MediaFormat:
    """Pick the format with the highest q-value. Ties go to an explicitly named type, then JSON."""
    qualities = dict(map(_quality, (accept.lower().strip() or "*/*").split(",")))

    def rank(media_type: str) -> tuple[float, bool]:
        patterns = (media_type, f"{media_type.partition('/')[0]}/*", "*/*")
        return next((qualities[p] for p in patterns if p in qualities), 0), media_type in qualities

    best = max(_FORMATS, key=rank)
    if not rank(best)[0] > 0:
        message = f"cannot reply with {accept!r:.80}; accept one of {', '.join(_FORMATS)}."
        raise RequestError(ErrorCode.NOT_ACCEPTABLE, message)
    return _FORMATS[best]


def _quality(entry: str) -> tuple[str, float]:
    pattern, *parameters = (part.strip() for part in entry.split(";"))
    try:
        return pattern, next((float(p[2:]) for p in parameters if p.startswith("q=")), 1)
    except ValueError:
        return pattern, 0
