"""Session cookies, because browsers cannot set headers on WebSockets or event streams."""

from starlette.requests import HTTPConnection, Request
from starlette.responses import Response
from starlette.routing import Route

from eigenmap_service.access import SESSION_SECONDS
from eigenmap_service.errors import unauthenticated
from eigenmap_service.web.requests import header, plane_of

COOKIE = "eigenmap_session"


def is_authenticated(connection: HTTPConnection) -> bool:
    """Check the request's bearer token or session cookie."""
    scope = connection.scope
    cookie = connection.cookies.get(COOKIE) if header(scope, b"cookie") else None
    return plane_of(connection).access.is_authenticated(header(scope, b"authorization"), cookie)


async def session(request: Request) -> Response:
    if request.method == "DELETE":
        return _set_cookie(request, "", seconds=0)
    access = plane_of(request).access
    # A cookie is not accepted here, or it could be renewed indefinitely.
    if not access.is_authenticated(request.headers.get("authorization")):
        raise unauthenticated()
    return _set_cookie(request, access.new_session(), SESSION_SECONDS)


def _set_cookie(request: Request, value: str, seconds: int) -> Response:
    # The Origin header reveals TLS that was terminated at a proxy.
    secure = request.scope["scheme"] == "https" or request.headers.get("origin", "")[:6] == "https:"
    response = Response(status_code=204)
    # Without a path the cookie applies to this route's directory, which includes any proxy prefix.
    response.set_cookie(
        COOKIE, value, seconds, path=None, secure=secure, httponly=True, samesite="strict"
    )
    return response


ROUTES = [Route("/session", session, methods=["POST", "DELETE"])]
