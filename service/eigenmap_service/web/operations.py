"""Probes and metrics."""

import asyncio

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eigenmap_service import metrics
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.web.requests import plane_of
from eigenmap_service.web.responses import json_response


async def live(request: Request) -> Response:
    return json_response({"live": True})


async def ready(request: Request) -> Response:
    plane = plane_of(request)
    if not plane.ready:
        cause = "is stopping" if plane.shutdown.begun.is_set() else "has no model yet"
        raise RequestError(ErrorCode.UNAVAILABLE, f"the server {cause}.")
    return json_response({"ready": True})


async def scrape(request: Request) -> Response:
    return Response(await asyncio.to_thread(metrics.exposition), media_type=CONTENT_TYPE_LATEST)


PROBES = [
    Route("/livez", live),
    Route("/readyz", ready),
    Route("/v2/health/live", live),
    Route("/v2/health/ready", ready),
]
ROUTES = [Route("/metrics", scrape)]
