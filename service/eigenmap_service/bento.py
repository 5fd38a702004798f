"""The BentoML service: `bentoml serve eigenmap_service.bento:Eigenmap`.

BentoML manages the life cycle and the typed `embed` API. The other routes wrap BentoML's
application instead of being mounted in it, which avoids its per-request tracing and timers.
"""

import os
from contextlib import AsyncExitStack
from functools import partial
from typing import Annotated, Any

import bentoml
from pydantic import WithJsonSchema
from starlette.applications import Starlette
from starlette.responses import Response

from eigenmap_service import logs, process
from eigenmap_service.app import Application
from eigenmap_service.batch import RequestOptions, Transport
from eigenmap_service.formats import json_body
from eigenmap_service.inference.grpc_server import serving_grpc
from eigenmap_service.plane import DataPlane
from eigenmap_service.settings import ServerSettings, variable
from eigenmap_service.web import typed_api
from eigenmap_service.web.responses import problem_response

# This schema makes BentoML's client accept NumPy arrays. BentoML's tensor type is not used, because
# it silently reshapes rows of the wrong width. The data plane validates them instead.
Rows = Annotated[Any, WithJsonSchema({"type": "tensor", "format": "numpy-array"})]


# The image of `bentoml containerize` installs this package from the source in the Bento.
_IMAGE = (
    bentoml.images.Image(lock_python_packages=False)
    .build_include("core", "service", "training", "pyproject.toml", "README.md", "LICENSE")
    .python_packages("eigenmap[cpu,serve] @ file:.")
)
if os.environ.get("BENTOML_CONTAINERIZED"):  # a container's loopback is unreachable
    os.environ.setdefault(variable("host"), "0.0.0.0")

settings = ServerSettings.load()
plane = DataPlane(settings)


class _WrappedService(bentoml.Service[Any]):
    def to_asgi(self, is_main: bool = True) -> Starlette:
        logs.configure(settings)
        inner = super().to_asgi(is_main)
        assert isinstance(inner, Starlette)
        lifespan: Any = inner.router.lifespan_context
        return Application(plane, lambda _: lifespan(inner), typed_api.routes(inner))


def _tls() -> Any:
    files = {"certfile": str(settings.tls_cert), "keyfile": str(settings.tls_key)}
    return {"enabled": True, **files} if settings.tls_cert else {"enabled": False}


@bentoml.service(
    name="eigenmap",
    image=_IMAGE,
    service_class=_WrappedService,
    workers=settings.workers,
    http={"host": settings.host, "port": settings.port},
    ssl=_tls(),
    metrics={"enabled": False},
    logging={"access": {"enabled": False}},
)
class Eigenmap:
    """Embeds rows with fitted models."""

    def __init__(self) -> None:
        self._running = AsyncExitStack()

    @bentoml.on_startup
    async def start(self) -> None:
        await self._running.enter_async_context(process.tuned())
        await self._running.enter_async_context(plane.running())
        await self._running.enter_async_context(serving_grpc(plane))
        plane.shutdown.intercept_signals()

    @bentoml.on_shutdown
    async def stop(self) -> None:
        await self._running.aclose()

    @bentoml.api
    async def embed(
        self,
        model: str,
        rows: Rows,
        outputs: list[str] | None = None,
        t: int = 1,
        ids: list[str | int] | None = None,
        labels: list[str | int | float | bool | None] | None = None,
        observe: bool = True,
        version: int | None = None,
        texts: list[str | None] | None = None,
    ) -> dict[str, Any]:
        """Embed `rows` with `model`, like POST /v1/models/{model}/embed."""
        response: Any
        try:
            with plane.call(Transport.BENTOML) as call:
                await call.resolve(model, version)
                decode = partial(
                    typed_api.decode,
                    rows,
                    RequestOptions(outputs, t, observe),
                    ids=ids,
                    labels=labels,
                    texts=texts,
                )
                content = await call.embed(decode, json_body.encode, slow_decode=True)
            response = Response(content, media_type="application/json")
        except Exception as error:
            response = problem_response(error)
        # BentoML passes a Response through unchanged. The return annotation is for its client.
        return response
