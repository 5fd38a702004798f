"""The WebSocket transport: each message is an embed request, answered in order."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from starlette.routing import WebSocketRoute
from starlette.status import WS_1012_SERVICE_RESTART
from starlette.websockets import WebSocket, WebSocketDisconnect

from eigenmap_service.batch import Transport
from eigenmap_service.errors import problem_for
from eigenmap_service.formats import json_body, media, npy_body
from eigenmap_service.formats.options import Query, read_options, read_version
from eigenmap_service.plane import recording_failure
from eigenmap_service.web.requests import model_of, plane_of, read_query


async def stream(socket: WebSocket) -> None:
    # Reject an invalid query or an unknown model during the handshake.
    with recording_failure(Transport.WEBSOCKET):
        query = read_query(socket, ("version", "outputs", "t", "observe"))
        read_options(query)  # raises for an invalid option
        await model_of(socket)
    shutdown = plane_of(socket).shutdown
    with shutdown.delay(), suppress(WebSocketDisconnect):
        await socket.accept()
        async for content in shutdown.until(_messages(socket)):
            await socket.send_text((await _respond(socket, content, query)).decode())
            # Neither call above yields while messages are queued, so let other tasks run.
            await asyncio.sleep(0)
        await socket.close(WS_1012_SERVICE_RESTART, "the server is stopping")


async def _messages(socket: WebSocket) -> AsyncIterator[bytes]:
    while (message := await socket.receive())["type"] == "websocket.receive":
        yield message.get("bytes") or (message.get("text") or "").encode()
    raise WebSocketDisconnect


async def _respond(socket: WebSocket, content: bytes, query: Query) -> bytes:
    """Handle one message. The version is resolved each time, so streams follow updates."""
    try:
        with plane_of(socket).call(Transport.WEBSOCKET) as call:
            await call.resolve(socket.path_params["name"], read_version(query.get("version")))
            call.reservation.reserve(len(content))
            given = media.NPY if content.startswith(npy_body.MAGIC) else media.JSON
            return await call.embed(given.decoder(content, query), json_body.encode)
    except Exception as error:
        return json_body.dumps(problem_for(error).to_json())


ROUTES = [WebSocketRoute("/v1/models/{name}/stream", stream, name=Transport.WEBSOCKET)]
