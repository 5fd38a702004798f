"""Read an HTTP request: its data plane, model, query and body."""

import asyncio
from contextlib import suppress
from functools import lru_cache, partial

from starlette.datastructures import QueryParams
from starlette.requests import HTTPConnection, Request
from starlette.types import Scope

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap_service.admission import Reservation
from eigenmap_service.batch import ServedModel
from eigenmap_service.errors import ErrorCode, RequestError, incomplete_body
from eigenmap_service.formats.options import Query, read_version
from eigenmap_service.plane import DataPlane

# Slower than any usable link. A slower upload holds its memory for too long, and times out.
_MIN_BYTES_PER_SECOND = 16 * 1024


def plane_of(connection: HTTPConnection) -> DataPlane:
    return connection.scope["app"].plane


async def model_of(connection: HTTPConnection) -> ServedModel:
    """Find the model version named by the path's {name} and the query's `version`."""
    version = read_version(connection.query_params.get("version"))
    return await plane_of(connection).models.find(connection.path_params["name"], version)


def header(scope: Scope, name: bytes) -> str:
    """Return the first header called `name`, or "". Starlette would search the list each time."""
    if (headers := scope.get("eigenmap.headers")) is None:
        headers = scope["eigenmap.headers"] = dict(reversed(scope["headers"]))
    return headers.get(name, b"").decode("latin-1")


def read_query(connection: HTTPConnection, known: tuple[str, ...]) -> Query:
    """Return the query, with repeated values joined by commas. Unknown names are rejected."""
    return _parse_query(connection.scope["query_string"], known)


@lru_cache(maxsize=64)  # a client usually repeats its query in every request
def _parse_query(text: bytes, known: tuple[str, ...]) -> Query:
    query = QueryParams(text)
    if unknown := [name for name in query if name not in known]:
        names = format_names(unknown)
        raise InputError(f"unknown parameter {names}; choose from {', '.join(known)}.")
    return Query({name: ",".join(query.getlist(name)) for name in query})


async def read_body(request: Request, reservation: Reservation) -> bytes:
    """Read the body, charging `reservation` as it arrives.

    Each chunk extends the deadline by the time that it would take at the minimum rate, but never to
    more than `stall_seconds` from now.
    """
    if header(request.scope, b"content-encoding").lower() not in ("", "identity"):
        raise RequestError(ErrorCode.UNSUPPORTED_FORMAT, "send the body without Content-Encoding.")
    reservation.expect(int(header(request.scope, b"content-length") or 0))
    now, stall_seconds = asyncio.get_running_loop().time, plane_of(request).settings.stall_seconds
    chunks, size, deadline = [], 0, now() + stall_seconds
    with suppress(TimeoutError):
        async with asyncio.timeout_at(deadline) as timeout:
            while (message := await request.receive())["type"] == "http.request":
                chunks.append(chunk := message.get("body", b""))
                reservation.reserve(size := size + len(chunk))
                if not message.get("more_body"):
                    return b"".join(chunks)
                deadline = min(deadline + len(chunk) / _MIN_BYTES_PER_SECOND, now() + stall_seconds)
                timeout.reschedule(deadline)
                reservation.await_more(partial(_expire, timeout))
    raise incomplete_body()


def _expire(timeout: asyncio.Timeout) -> None:
    if not timeout.expired():
        timeout.reschedule(0)
