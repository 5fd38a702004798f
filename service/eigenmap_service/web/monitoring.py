"""The monitor's routes: /drift, /events and /reference."""

import asyncio

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from eigenmap_service.batch import ServedModel
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.formats.json_body import serializable
from eigenmap_service.monitor.events import subscribe
from eigenmap_service.web.requests import model_of, plane_of, read_query
from eigenmap_service.web.responses import json_response

# Each viewer costs the worker a copy of the feed, up to about a megabyte per second.
_MAX_VIEWERS = 200
# X-Accel-Buffering stops nginx from buffering the events.
_STREAM_HEADERS = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}


async def drift(request: Request) -> Response:
    return json_response(await plane_of(request).monitor.report(await _requested_model(request)))


async def events(request: Request) -> Response:
    plane, served = plane_of(request), await _requested_model(request)
    if plane.monitor.viewers >= _MAX_VIEWERS:
        raise RequestError(ErrorCode.OVERLOADED, f"this worker has {_MAX_VIEWERS} viewers already.")

    async def current() -> ServedModel | None:
        try:
            over = plane.shutdown.begun.is_set() or request.method == "HEAD"
            return None if over else await model_of(request)
        except RequestError:  # the model has been removed
            return None

    last_event_id = request.headers.get("last-event-id")
    stream = await subscribe(plane.monitor, served, current, last_event_id)
    return StreamingResponse(stream, 200, _STREAM_HEADERS, "text/event-stream")


async def reference(request: Request) -> Response:
    return await asyncio.to_thread(_reference_response, await _requested_model(request))


def _reference_response(served: ServedModel) -> Response:
    sample = served.model.reference
    return json_response(
        {
            "model": served.name,
            "version": served.version,
            **{name: serializable(values) for name, values in sample.outputs.items()},
            "labels": None if sample.labels is None else sample.labels.tolist(),
            "ids": sample.ids,
            "texts": sample.texts,
            "cluster": None if sample.cluster is None else serializable(sample.cluster),
            "region": sample.regions.of(sample.outputs["spectral"]),
        }
    )


async def _requested_model(request: Request) -> ServedModel:
    read_query(request, ("version",))
    return await model_of(request)


ROUTES = [
    Route("/v1/models/{name}/drift", drift),
    Route("/v1/models/{name}/events", events),
    Route("/v1/models/{name}/reference", reference),
]
