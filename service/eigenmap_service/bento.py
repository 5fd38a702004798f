"""The BentoML service: `bentoml serve eigenmap_service.bento:Eigenmap`.

BentoML runs its life cycle and its typed `embed` API. The other routes stand in front of
BentoML's application, not inside it, which spares each request its tracing and timers.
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
from eigenmap_service.batch import Options
from eigenmap_service.formats import json_body
from eigenmap_service.inference.grpc_server import serving_grpc
from eigenmap_service.plane import DataPlane
from eigenmap_service.settings import Settings, variable
from eigenmap_service.web import typed_api
from eigenmap_service.web.app import create_app
from eigenmap_service.web.exchange import problem_reply

# BentoML's client sends a NumPy array for a "tensor". Its own tensor type is not used, since that
# reshapes rows of the wrong width without a word: the data plane validates instead.
Rows = Annotated[Any, WithJsonSchema({"type": "tensor", "format": "numpy-array"})]


# In `bentoml containerize`'s image: install this package from the source that the Bento holds.
_IMAGE = (
    bentoml.images.Image(lock_python_packages=False)
    .build_include("core", "service", "training", "pyproject.toml", "README.md", "LICENSE")
    .python_packages("eigenmap[cpu,serve] @ file:.")
)
if os.environ.get("BENTOML_CONTAINERIZED"):  # where nothing could reach loopback
    os.environ.setdefault(variable("host"), "0.0.0.0")

settings = Settings.from_environment()
plane = DataPlane(settings)


class _FrontedService(bentoml.Service[Any]):
    def to_asgi(self, is_main: bool = True) -> Starlette:
        logs.configure(settings)
        inner = super().to_asgi(is_main)
        assert isinstance(inner, Starlette)
        lifespan: Any = inner.router.lifespan_context
        return create_app(plane, lambda _: lifespan(inner), typed_api.routes(inner))


def _tls() -> Any:
    files = {"certfile": str(settings.tls_cert), "keyfile": str(settings.tls_key)}
    return {"enabled": True, **files} if settings.tls_cert else {"enabled": False}


@bentoml.service(
    name="eigenmap",
    image=_IMAGE,
    service_class=_FrontedService,
    workers=settings.workers,
    http={"host": settings.host, "port": settings.port},
    ssl=_tls(),
    metrics={"enabled": False},
    logging={"access": {"enabled": False}},
)
class Eigenmap:
    """Places rows on fitted maps."""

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
    ) -> dict[str, Any]:
        """Place `rows` with `model`, as POST /v1/models/{model}/embed does."""
        reply: Any
        try:
            with plane.call("bentoml") as call:
                await call.choose(model, version)
                decode = partial(typed_api.decode, rows, Options(outputs, t, observe), ids, labels)
                content = await call.embed(decode, json_body.encode, slow_decode=True)
            reply = Response(content, media_type="application/json")
        except Exception as error:
            reply = problem_reply(error)
        # BentoML sends a Response as it is; the annotation tells its client what to expect.
        return reply
