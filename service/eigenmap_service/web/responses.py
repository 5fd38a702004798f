"""JSON responses and error responses."""

from typing import Any

from starlette.responses import Response

from eigenmap_service.errors import RETRY_SECONDS, ErrorCode, problem_for
from eigenmap_service.formats.json_body import dumps


def json_response(value: Any) -> Response:
    return Response(dumps(value), media_type="application/json")


def problem_response(error: Exception, path: str = "") -> Response:
    problem = problem_for(error)
    content, media_type, headers = problem.to_json(), "application/problem+json", {}
    if path == "/v2" or path.startswith("/v2/"):
        # The protocol's clients read `error`, and KServe's does so only for this exact media type.
        content, media_type = content | {"error": problem.detail}, "application/json"
    if problem.code.retryable:
        headers["Retry-After"] = str(RETRY_SECONDS)
    if problem.code is ErrorCode.UNAUTHENTICATED:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(dumps(content), problem.code.http_status, headers, media_type)
