"""The HTTP application: all routes, behind the authentication middleware."""

from collections.abc import Sequence

from starlette.applications import Starlette
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Lifespan, Receive, Scope, Send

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


class Application(Starlette):
    """Replaces Starlette's two layers of error handling, which every request would pay for."""

    def __init__(
        self, plane: DataPlane, lifespan: Lifespan[Starlette], more_routes: Sequence[BaseRoute] = ()
    ) -> None:
        super().__init__(
            routes=[*PROTECTED_ROUTES, *PUBLIC_ROUTES, *more_routes], lifespan=lifespan
        )
        self.plane = plane
        self.router.default = _no_route
        # A redirect would lose the path prefix that a proxy has stripped.
        self.router.redirect_slashes = False

    def build_middleware_stack(self) -> ASGIApp:
        app = RequestContextMiddleware(AuthenticationMiddleware(self.router.app, PUBLIC_ROUTES))
        if not (origins := self.plane.settings.allowed_origins):
            return app
        exposed = [rest.VERSION_HEADER, http_routes.JSON_LENGTH, "Retry-After", "X-Request-ID"]
        return CORSMiddleware(
            app,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            allow_credentials=True,
            expose_headers=exposed,
        )


async def _no_route(scope: Scope, receive: Receive, send: Send) -> None:
    raise RequestError(ErrorCode.NOT_FOUND, "there is no such route; /docs lists them all.")
