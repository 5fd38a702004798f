"""Read an HTTP request: its data plane, model, query and body."""

import asyncio
from collections.abc import Callable, Collection

from starlette.requests import ClientDisconnect, HTTPConnection, Request

from eigenmap.errors import InputError
from eigenmap.rows import listing
from eigenmap_service.batch import ServedModel
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.formats.options import read_version
from eigenmap_service.plane import DataPlane

# How long an upload may stall while it holds a reservation.
_STALL_SECONDS = 30


def plane_of(connection: HTTPConnection) -> DataPlane:
    return connection.app.state.plane


async def model_of(connection: HTTPConnection) -> ServedModel:
    """Find the model version named by the path's {name} and the query's `version`."""
    version = read_version(connection.query_params.get("version"))
    return await plane_of(connection).models.find(connection.path_params["name"], version)


def read_query(connection: HTTPConnection, known: Collection[str]) -> dict[str, str]:
    """Return the query, with repeated values joined by commas. Unknown names are rejected."""
    if not connection.scope["query_string"]:
        return {}
    query = connection.query_params
    if unknown := [name for name in query if name not in known]:
        raise InputError(f"unknown parameter {listing(unknown)}; choose from {', '.join(known)}.")
    return {name: ",".join(query.getlist(name)) for name in query}


async def read_body(request: Request, reserve: Callable[[int], None]) -> bytes:
    """Read the body. `reserve` is called with its size as that grows, and may raise."""
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise RequestError(ErrorCode.UNSUPPORTED_FORMAT, "send the body without Content-Encoding.")
    reserve(int(request.headers.get("content-length", 0)))
    chunks, size = [], 0
    try:
        async with asyncio.timeout(_STALL_SECONDS) as stall:
            async for chunk in request.stream():
                reserve(size := size + len(chunk))
                if chunk:
                    chunks.append(chunk)
                if len(chunks) > 1:
                    stall.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)
    except (TimeoutError, ClientDisconnect):
        raise RequestError(ErrorCode.INCOMPLETE_BODY, "the body stopped arriving.") from None
    return b"".join(chunks)
