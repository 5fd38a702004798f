"""Probes and metrics."""

import asyncio

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eigenmap_service import metrics
from eigenmap_service.failures import Failure, RefusalError
from eigenmap_service.web.exchange import json_reply, plane_of


async def live(request: Request) -> Response:
    return json_reply({"live": True})


async def ready(request: Request) -> Response:
    plane = plane_of(request)
    if not plane.ready:
        cause = "is stopping" if plane.shutdown.begun.is_set() else "has no model yet"
        raise RefusalError(Failure.UNAVAILABLE, f"the server {cause}.")
    return json_reply({"ready": True})


async def scrape(request: Request) -> Response:
    return Response(await asyncio.to_thread(metrics.exposition), media_type=CONTENT_TYPE_LATEST)


PROBES = [
    Route("/livez", live),
    Route("/readyz", ready),
    Route("/v2/health/live", live),
    Route("/v2/health/ready", ready),
]
ROUTES = [Route("/metrics", scrape)]
