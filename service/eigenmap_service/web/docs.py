"""/docs and /openapi.json. Swagger UI comes from BentoML's copy, so it works offline."""

import copy
from functools import cache
from importlib.resources import files
from typing import Any

import yaml
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from eigenmap import __version__
from eigenmap_service.batch import ServedModel
from eigenmap_service.web.requests import plane_of
from eigenmap_service.web.responses import json_response
from eigenmap_service.web.session import is_authenticated

# Links are relative, so that they work behind a path prefix. The online validator is turned off.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>eigenmap API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/swagger-ui.css">
<div id="docs"></div>
<script src="docs/swagger-ui-bundle.js"></script>
<script>SwaggerUIBundle({url: "openapi.json", dom_id: "#docs", validatorUrl: null})</script>
</html>
"""


async def page(request: Request) -> Response:
    return HTMLResponse(_PAGE)


async def openapi(request: Request) -> Response:
    """Serve the document. Only authenticated clients get examples from the served models."""
    plane, document = plane_of(request), _document()
    if is_authenticated(request) and (models := plane.models.newest()):
        document = _with_examples_for(models[0], document)
    if plane.settings.api_key is None:
        document = document | {"security": []}
    return json_response(document)


@cache
def _document() -> dict[str, Any]:
    text = (files(__package__) / "openapi.yaml").read_text(encoding="utf-8")
    document = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    document["info"]["version"] = __version__
    return document


def _with_examples_for(served: ServedModel, document: dict[str, Any]) -> dict[str, Any]:
    """Fill in the examples, so that "Try it out" works without editing."""
    document = copy.deepcopy(document)
    components, row = document["components"], [0] * len(served.model.columns)
    tensor = {"name": "rows", "datatype": "FP32", "shape": [1, len(row)], "data": row}
    components["parameters"]["name"]["example"] = served.name
    components["examples"]["embed"]["value"] = {"rows": [row]}
    components["examples"]["explain"]["value"] = {"rows": [row], "k": 3}
    components["examples"]["infer"]["value"] = {"inputs": [tensor]}
    components["examples"]["bentoml"]["value"] = {"model": served.name, "rows": [row]}
    return document


ROUTES: list[BaseRoute] = [
    Route("/docs", page),
    Route("/openapi.json", openapi),
    Mount("/docs", StaticFiles(packages=[("bentoml._internal.server", "static_content")])),
]
