"""The monitor's routes: /drift, /events and the training sample that both refer to."""

import asyncio

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from eigenmap_service.batch import Served
from eigenmap_service.failures import Failure, RefusalError
from eigenmap_service.formats.json_body import writable
from eigenmap_service.monitor import viewer
from eigenmap_service.web.exchange import json_reply, model_of, plane_of, read_query

# Each costs a worker a copy of the feed, up to a megabyte a second.
_MAX_VIEWERS = 200
# The second tells nginx not to hold the events back.
_STREAM_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}


async def drift(request: Request) -> Response:
    return json_reply(await plane_of(request).monitor.drift(await _chosen(request)))


async def events(request: Request) -> Response:
    plane, served = plane_of(request), await _chosen(request)
    if plane.monitor.viewers >= _MAX_VIEWERS:
        raise RefusalError(Failure.OVERLOADED, f"this worker has {_MAX_VIEWERS} viewers already.")

    async def current() -> Served | None:
        try:
            over = plane.shutdown.begun.is_set() or request.method == "HEAD"
            return None if over else await model_of(request)
        except RefusalError:  # the model has been removed
            return None

    last_event_id = request.headers.get("last-event-id")
    stream = await viewer.events(plane.monitor, served, current, last_event_id)
    return StreamingResponse(stream, 200, _STREAM_HEADERS, "text/event-stream")


async def reference(request: Request) -> Response:
    return await asyncio.to_thread(_reference_reply, await _chosen(request))


def _reference_reply(served: Served) -> Response:
    sample = served.model.reference
    return json_reply(
        {
            "model": served.name,
            "version": served.version,
            **{name: writable(values) for name, values in sample.outputs.items()},
            "labels": None if sample.labels is None else sample.labels.tolist(),
            "region": sample.regions.of(sample.outputs["spectral"]),
        }
    )


async def _chosen(request: Request) -> Served:
    read_query(request, ["version"])
    return await model_of(request)


ROUTES = [
    Route("/v1/models/{name}/drift", drift),
    Route("/v1/models/{name}/events", events),
    Route("/v1/models/{name}/reference", reference),
]
