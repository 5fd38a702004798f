"""The ASGI middleware that every HTTP request and WebSocket passes through."""

import sys
from collections.abc import Sequence
from http import HTTPStatus

from starlette.exceptions import HTTPException, WebSocketException
from starlette.requests import HTTPConnection
from starlette.responses import Response
from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eigenmap.errors import EigenmapError
from eigenmap_service import logs
from eigenmap_service.batch import Transport
from eigenmap_service.errors import ErrorCode, RequestError, unauthenticated
from eigenmap_service.plane import record_failure
from eigenmap_service.web.requests import header
from eigenmap_service.web.responses import problem_response
from eigenmap_service.web.session import is_authenticated

_RESPONSE_STARTS = ("http.response.start", "websocket.accept", "websocket.http.response.start")


class RequestContextMiddleware:
    """Assigns the request id, and turns any exception into an error response that carries it."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, _without_traceback(send))
            return
        request_id = logs.begin_request(header(scope, b"x-request-id"))
        added = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
        started = False

        async def send_with_headers(message: Message) -> None:
            nonlocal started
            if message["type"] in _RESPONSE_STARTS:
                started = True
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        except Exception as error:
            if started:
                raise
            await _error_response(error, scope)(scope, receive, send_with_headers)


class AuthenticationMiddleware:
    """Checks the Host and Origin headers, and the API key on every route that is not `public`."""

    def __init__(self, app: ASGIApp, public: Sequence[BaseRoute]) -> None:
        self._app = app
        self._public = public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if scope["type"] != "lifespan":
                self._check(scope)
        except RequestError as error:
            record_failure(error, _transport(scope))
            raise
        await self._app(scope, receive, send)

    def _check(self, scope: Scope) -> None:
        access, host = scope["app"].plane.access, header(scope, b"host")
        access.require_host(host, (scope.get("server") or [""])[0])
        if origin := header(scope, b"origin"):
            access.require_origin(origin, host, header(scope, b"sec-fetch-site"))
        if not (is_authenticated(HTTPConnection(scope)) or self._is_public(scope)):
            raise unauthenticated()

    def _is_public(self, scope: Scope) -> bool:
        return any(route.matches(scope)[0] is not Match.NONE for route in self._public)


def _error_response(error: Exception, scope: Scope) -> Response:
    """Also convert Starlette's own errors: a wrong method, and a missing static file."""
    headers = None
    if isinstance(error, HTTPException) and error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        headers, message = error.headers, f"this route does not accept {scope['method']}."
        error = RequestError(ErrorCode.METHOD_NOT_ALLOWED, message)
    elif isinstance(error, HTTPException | WebSocketException):
        error = RequestError(ErrorCode.NOT_FOUND, "there is no such file.")
    response = problem_response(error, scope["path"])
    response.headers.update(headers or {})
    return response


def _transport(scope: Scope) -> Transport | None:
    """The transport of an embed request, which is its route's name. None for other routes."""
    for route in scope["app"].routes:
        if isinstance(route.name, Transport) and route.matches(scope)[0] is Match.FULL:
            return route.name
    return None


def _without_traceback(send: Send) -> Send:
    """Replace Starlette's traceback with one sentence when a user's mistake stops the start."""

    async def send_briefly(message: Message) -> None:
        error = sys.exception()
        if message["type"] == "lifespan.startup.failed" and isinstance(error, EigenmapError):
            message["message"] = f"Cannot start: {error}"
        await send(message)

    return send_briefly
