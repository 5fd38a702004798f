"""The HTTP application: all routes, behind the authentication middleware."""

from collections.abc import Sequence

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute
from starlette.types import Lifespan, Receive, Scope, Send

from eigenmap_service.dashboard import routes as dashboard
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.inference import http_routes
from eigenmap_service.plane import DataPlane
from eigenmap_service.web import (
    docs,
    explanations,
    monitoring,
    operations,
    rest,
    session,
    websocket,
)
from eigenmap_service.web.middleware import AuthenticationMiddleware, RequestContextMiddleware
from eigenmap_service.web.responses import problem_response

PROTECTED_ROUTES: list[BaseRoute] = [
    *rest.ROUTES,
    *websocket.ROUTES,
    *monitoring.ROUTES,
    *explanations.ROUTES,
    *http_routes.ROUTES,
    *operations.ROUTES,
]
PUBLIC_ROUTES: list[BaseRoute] = [
    *operations.PROBES,
    *session.ROUTES,
    *docs.ROUTES,
    *dashboard.ROUTES,
]
"""These need no key, so they must reveal nothing about the models or their traffic."""


def create_app(
    plane: DataPlane, lifespan: Lifespan[Starlette], more_routes: Sequence[BaseRoute] = ()
) -> Starlette:
    middleware = [
        Middleware(RequestContextMiddleware),
        Middleware(AuthenticationMiddleware, PUBLIC_ROUTES),
    ]
    if origins := plane.settings.allowed_origins:
        middleware.insert(0, _cross_origin(origins))
    app = Starlette(
        routes=[*PROTECTED_ROUTES, *PUBLIC_ROUTES, *more_routes],
        middleware=middleware,
        exception_handlers={HTTPException: _routing_error},
        lifespan=lifespan,
    )
    app.router.default = _no_route
    # A redirect would lose the path prefix that a proxy has stripped.
    app.router.redirect_slashes = False
    app.state.plane = plane
    return app


def _cross_origin(origins: Sequence[str]) -> Middleware:
    return Middleware(
        CORSMiddleware,
        allow_origins=origins,
        allow_methods=["GET", "POST", "DELETE"],
        allow_headers=["*"],
        allow_credentials=True,
        expose_headers=[
            rest.VERSION_HEADER,
            http_routes.JSON_LENGTH,
            "Retry-After",
            "X-Request-ID",
        ],
    )


async def _no_route(scope: Scope, receive: Receive, send: Send) -> None:
    raise RequestError(ErrorCode.NOT_FOUND, "there is no such route; /docs lists them all.")


async def _routing_error(request: Request, error: Exception) -> Response:
    """Convert Starlette's errors for a wrong method and for a missing static file."""
    assert isinstance(error, HTTPException)
    if error.status_code == ErrorCode.METHOD_NOT_ALLOWED.http_status:
        rejection = RequestError(
            ErrorCode.METHOD_NOT_ALLOWED, f"this route does not accept {request.method}."
        )
    else:
        rejection = RequestError(ErrorCode.NOT_FOUND, "there is no such file.")
    response = problem_response(rejection, request.scope["path"])
    response.headers.update(error.headers or {})
    return response
