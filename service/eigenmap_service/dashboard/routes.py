"""The dashboard's page and static files. They hold no model data, so they need no key."""

import base64
import hashlib
import mimetypes
import re
from pathlib import Path

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from eigenmap_service.web.requests import plane_of
from eigenmap_service.web.responses import json_response
from eigenmap_service.web.session import is_authenticated

_FOLDER = Path(__file__).parent
_PAGE = (_FOLDER / "index.html").read_text(encoding="utf-8")
# Without revalidation a browser could mix cached modules of two releases.
_REVALIDATE = {"Cache-Control": "no-cache"}

# Some systems map .js to text/plain, which browsers refuse to run as a module.
mimetypes.add_type("text/javascript", ".js")


def _content_policy() -> str:
    """Allow only same-origin resources and the page's own inline script."""
    (script,) = re.findall(r"<script>(.*?)</script>", _PAGE, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return f"default-src 'self'; script-src 'self' 'sha256-{digest}'; base-uri 'none'"


async def page(request: Request) -> Response:
    return HTMLResponse(_PAGE, headers=_REVALIDATE | {"Content-Security-Policy": _content_policy()})


async def access(request: Request) -> Response:
    """Tell the page whether to ask for the key, without causing a 401 in the log."""
    keyed = plane_of(request).settings.api_key is not None
    response = json_response({"keyed": keyed, "admitted": is_authenticated(request)})
    response.headers["Cache-Control"] = "no-store"
    return response


class _RevalidatedFiles(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_REVALIDATE)
        return response


ROUTES: list[BaseRoute] = [
    Route("/", page),
    Mount(
        "/dashboard",
        routes=[
            Route("/access", access),
            Mount("", _RevalidatedFiles(directory=_FOLDER / "static")),
        ],
    ),
]
