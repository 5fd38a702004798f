"""The REST routes under /v1."""

from collections.abc import Awaitable, Callable
from typing import Any

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from eigenmap_service.batch import EmbedResult, ServedModel, Transport
from eigenmap_service.formats import media
from eigenmap_service.formats.options import read_version
from eigenmap_service.repository import ModelRepository
from eigenmap_service.web.requests import header, model_of, plane_of, read_body, read_query
from eigenmap_service.web.responses import json_response

VERSION_HEADER = "Eigenmap-Model-Version"
_EMBED_QUERY = ("version", "outputs", "t", "observe", *media.COLUMN_ROLES)


async def embed(request: Request) -> Response:
    with plane_of(request).call(Transport.REST) as call:
        query = read_query(request, _EMBED_QUERY)
        await call.resolve(request.path_params["name"], read_version(query.get("version")))
        given = media.of_request(header(request.scope, b"content-type"))
        wanted = media.of_response(header(request.scope, b"accept"))

        def encode(result: EmbedResult) -> Response:
            headers = {VERSION_HEADER: str(result.served.version)}
            return Response(wanted.encode(result), 200, headers, wanted.media_type)

        decode = given.decoder(await read_body(request, call.reservation), query)
        return await call.embed(decode, encode, slow_decode=given.slow_decode)


async def list_models(request: Request) -> Response:
    models = plane_of(request).models
    return json_response({"models": [_describe(served, models) for served in models.newest()]})


async def describe_model(request: Request) -> Response:
    read_query(request, ("version",))
    return json_response(_describe(await model_of(request), plane_of(request).models))


def _describe(served: ServedModel, models: ModelRepository) -> dict[str, Any]:
    return {
        "name": served.name,
        "version": served.version,
        "versions": models.versions(served.name),
        "provider": served.model.provider,
        "series": served.model.manifest.settings.get("series") is True,
        "explains": served.explains,
        **served.model.manifest.describe(),
    }


class _PlainEndpoint:
    """Runs a handler without Starlette's wrapper for exception handlers, of which we have none."""

    def __init__(self, handler: Callable[[Request], Awaitable[Response]]) -> None:
        self._handler = handler

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (await self._handler(Request(scope, receive)))(scope, receive, send)


ROUTES = [
    Route("/v1/models/{name}/embed", _PlainEndpoint(embed), methods=["POST"], name=Transport.REST),
    Route("/v1/models/{name}", describe_model),
    Route("/v1/models", list_models),
]
