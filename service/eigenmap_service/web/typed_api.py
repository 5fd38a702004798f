"""The two routes that are passed on to BentoML's application, for BentoML's client."""

from collections.abc import Sequence
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.rows import as_matrix
from eigenmap_service.admission import Reservation
from eigenmap_service.batch import Batch, RequestOptions, Transport
from eigenmap_service.errors import ErrorCode, RequestError, too_many_rows
from eigenmap_service.formats import media
from eigenmap_service.plane import record_failure, recording_failure
from eigenmap_service.settings import MIB
from eigenmap_service.web.requests import plane_of, read_body

# BentoML parses the whole body on the event loop, so this route has a lower limit.
_MAX_BODY_BYTES = 16 * MIB


def routes(bentoml_app: ASGIApp) -> list[Route]:
    return [
        Route("/embed", _BodyLimit(bentoml_app), methods=["POST"], name=Transport.BENTOML),
        Route("/schema.json", bentoml_app, methods=["GET"]),
    ]


def decode(
    rows: Any,
    options: RequestOptions,
    manifest: Manifest,
    max_rows: int,
    **lists: Sequence[Any] | None,
) -> Batch:
    if isinstance(rows, list) and len(rows) > max_rows:
        raise too_many_rows(max_rows)
    metadata = {name: values for name, values in lists.items() if values is not None}
    return Batch(as_matrix(rows, manifest.columns, manifest.named_columns), options, metadata)


class _BodyLimit:
    """Limits the body's size and type: BentoML has no limit, and writes multipart data to disk."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with recording_failure(Transport.BENTOML):
            content = await _read_json(Request(scope, receive))
        unread: list[Message] = [{"type": "http.request", "body": content}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def send_counted(message: Message) -> None:
            # BentoML rejects an argument of the wrong type itself, before the data plane sees it.
            refused = message.get("status") == ErrorCode.INVALID_INPUT.http_status
            if refused and Headers(scope=message).get("content-type") == media.JSON.media_type:
                record_failure(InputError("BentoML refused the arguments."), Transport.BENTOML)
            await send(message)

        await self._app(scope, replay, send_counted)


async def _read_json(request: Request) -> bytes:
    reservation = Reservation(plane_of(request).admission, _MAX_BODY_BYTES)
    if request.headers.get("content-type", "").partition(";")[0] != media.JSON.media_type:
        raise RequestError(ErrorCode.UNSUPPORTED_FORMAT, "this route takes application/json.")
    try:
        return await read_body(request, reservation)
    finally:
        reservation.release()
