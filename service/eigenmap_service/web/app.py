"""The HTTP application: every route, behind one gate."""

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
from eigenmap_service.failures import Failure, RefusalError
from eigenmap_service.inference import over_http
from eigenmap_service.plane import DataPlane
from eigenmap_service.web import docs, monitoring, operations, rest, session, stream
from eigenmap_service.web.exchange import problem_reply
from eigenmap_service.web.gate import Gate

KEYED_ROUTES: list[BaseRoute] = [
    *rest.ROUTES,
    *stream.ROUTES,
    *monitoring.ROUTES,
    *over_http.ROUTES,
    *operations.ROUTES,
]
PUBLIC_ROUTES: list[BaseRoute] = [
    *operations.PROBES,
    *session.ROUTES,
    *docs.ROUTES,
    *dashboard.ROUTES,
]
"""Open without the key, so they must reveal nothing of the models or their traffic."""


def create_app(
    plane: DataPlane, lifespan: Lifespan[Starlette], more_routes: Sequence[BaseRoute] = ()
) -> Starlette:
    middleware = [Middleware(Gate, plane.access, PUBLIC_ROUTES)]
    if origins := plane.settings.allowed_origins:
        middleware.insert(0, _cross_origin(origins))
    app = Starlette(
        routes=[*KEYED_ROUTES, *PUBLIC_ROUTES, *more_routes],
        middleware=middleware,
        exception_handlers={HTTPException: _unrouted},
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
        expose_headers=[rest.VERSION_HEADER, over_http.JSON_LENGTH, "Retry-After", "X-Request-ID"],
    )


async def _no_route(scope: Scope, receive: Receive, send: Send) -> None:
    raise RefusalError(Failure.NOT_FOUND, "there is no such route; /docs lists them all.")


async def _unrouted(request: Request, error: Exception) -> Response:
    """Starlette's own refusals: a wrong method, or a static file that is not there."""
    assert isinstance(error, HTTPException)
    if error.status_code == Failure.METHOD_NOT_ALLOWED.http_status:
        refusal = RefusalError(Failure.METHOD_NOT_ALLOWED, f"this route has no {request.method}.")
    else:
        refusal = RefusalError(Failure.NOT_FOUND, "there is no such file.")
    response = problem_reply(refusal, request.scope["path"])
    response.headers.update(error.headers or {})
    return response
