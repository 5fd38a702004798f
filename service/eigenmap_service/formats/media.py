"""Which format a body is in, and which its reply should be, from Content-Type and Accept."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal

from eigenmap import tables
from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.rows import dense_float32
from eigenmap_service.batch import Answer, Batch
from eigenmap_service.failures import Failure, RefusalError
from eigenmap_service.formats import json_body, npy_body
from eigenmap_service.formats.options import read_options
from eigenmap_service.plane import Decode

Query = Mapping[str, str]


@dataclass(frozen=True)
class Format:
    media_type: str
    decoder: Callable[[bytes, Query], Decode]
    encode: Callable[[Answer], bytes]
    slow_decode: bool = False


def _plain(decode: Callable[..., Batch]) -> Callable[[bytes, Query], Decode]:
    def decoder(content: bytes, query: Query) -> Decode:
        if "id" in query or "label" in query:
            raise InputError("id and label name columns of a CSV or Arrow body; JSON has `ids`.")
        return partial(decode, content, read_options(query))

    return decoder


def _table(media_type: str, kind: Literal["csv", "arrow"], write: Callable[..., bytes]) -> Format:
    def decode(content: bytes, query: Query, manifest: Manifest, max_rows: int) -> Batch:
        options = read_options(query)
        columns: dict[str, Any] = {"id_column": query.get("id"), "label_column": query.get("label")}
        table = tables.read_body(content, kind, manifest, max_rows=max_rows, **columns)
        return Batch(dense_float32(table.rows), options, _listed(table.ids), _listed(table.labels))

    return Format(
        media_type,
        decoder=lambda content, query: partial(decode, content, query),
        encode=lambda answer: write(answer.results, answer.batch.ids),
        slow_decode=True,
    )


def _listed(values: Any) -> list[Any] | None:
    return values.tolist() if hasattr(values, "tolist") else values


JSON = Format("application/json", _plain(json_body.decode), json_body.encode)
NPY = Format("application/x-npy", _plain(npy_body.decode), npy_body.encode)
CSV = _table("text/csv", "csv", tables.to_csv)
ARROW = _table("application/vnd.apache.arrow.stream", "arrow", tables.to_arrow)

_FORMATS = {entry.media_type: entry for entry in (JSON, NPY, CSV, ARROW)}
_BODY_FORMATS = _FORMATS | {
    # What `curl -d`, a bare `fetch` and clients that set no header send with JSON.
    "application/x-www-form-urlencoded": JSON,
    "text/plain": JSON,
    "": JSON,
    "text/tab-separated-values": CSV,
    "application/vnd.apache.arrow.file": ARROW,
}


def of_body(content_type: str) -> Format:
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type not in _BODY_FORMATS:
        message = f"cannot read a body of type {media_type!r:.80}; use {', '.join(_FORMATS)}."
        raise RefusalError(Failure.UNSUPPORTED_FORMAT, message)
    return _BODY_FORMATS[media_type]


@lru_cache(maxsize=64)
def of_reply(accept: str) -> Format:
    """The format that `accept` rates highest. In a tie, one that it names; then JSON."""
    ratings = dict(map(_rating, (accept.lower().strip() or "*/*").split(",")))

    def rank(media_type: str) -> tuple[float, bool]:
        patterns = (media_type, f"{media_type.partition('/')[0]}/*", "*/*")
        return next((ratings[p] for p in patterns if p in ratings), 0), media_type in ratings

    best = max(_FORMATS, key=rank)
    if not rank(best)[0] > 0:
        message = f"cannot reply with {accept!r:.80}; accept one of {', '.join(_FORMATS)}."
        raise RefusalError(Failure.NOT_ACCEPTABLE, message)
    return _FORMATS[best]


def _rating(entry: str) -> tuple[str, float]:
    pattern, *parameters = (part.strip() for part in entry.split(";"))
    try:
        return pattern, next((float(p[2:]) for p in parameters if p.startswith("q=")), 1)
    except ValueError:
        return pattern, 0
