"""The error codes, with their HTTP and gRPC statuses."""

import logging
from dataclasses import dataclass
from enum import Enum
from http import HTTPStatus
from typing import Any

from grpc import StatusCode

from eigenmap.errors import EigenmapError, InputError
from eigenmap.tables import TooManyRowsError
from eigenmap_service.settings import MIB

# The Retry-After hint: enough for a queue of batches to shorten.
RETRY_SECONDS = 1
# Messages can quote the request, and gRPC clients drop trailers over 8 KiB.
_MAX_DETAIL = 600

_log = logging.getLogger(__name__)


class ErrorCode(Enum):
    """`label`, the name in lower case, is the `code` in responses, logs and metrics."""

    INVALID_INPUT = HTTPStatus.BAD_REQUEST, StatusCode.INVALID_ARGUMENT
    UNAUTHENTICATED = HTTPStatus.UNAUTHORIZED, StatusCode.UNAUTHENTICATED
    FORBIDDEN_ORIGIN = HTTPStatus.FORBIDDEN, StatusCode.PERMISSION_DENIED
    NOT_FOUND = HTTPStatus.NOT_FOUND, StatusCode.NOT_FOUND
    METHOD_NOT_ALLOWED = HTTPStatus.METHOD_NOT_ALLOWED, StatusCode.UNIMPLEMENTED
    NOT_ACCEPTABLE = HTTPStatus.NOT_ACCEPTABLE, StatusCode.INVALID_ARGUMENT
    INCOMPLETE_BODY = HTTPStatus.REQUEST_TIMEOUT, StatusCode.DEADLINE_EXCEEDED
    TOO_LARGE = HTTPStatus.REQUEST_ENTITY_TOO_LARGE, StatusCode.INVALID_ARGUMENT
    UNSUPPORTED_FORMAT = HTTPStatus.UNSUPPORTED_MEDIA_TYPE, StatusCode.INVALID_ARGUMENT
    OVERLOADED = HTTPStatus.TOO_MANY_REQUESTS, StatusCode.RESOURCE_EXHAUSTED
    INTERNAL = HTTPStatus.INTERNAL_SERVER_ERROR, StatusCode.INTERNAL
    UNAVAILABLE = HTTPStatus.SERVICE_UNAVAILABLE, StatusCode.UNAVAILABLE

    def __init__(self, http_status: HTTPStatus, grpc_code: StatusCode) -> None:
        self.http_status = http_status
        self.grpc_code = grpc_code
        self.label = self.name.lower()

    @property
    def retryable(self) -> bool:
        return self in (ErrorCode.OVERLOADED, ErrorCode.UNAVAILABLE)


class RequestError(EigenmapError):
    """A request that is rejected for a reason other than the content of its rows."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Problem:
    """An error as the client sees it."""

    code: ErrorCode
    detail: str
    row: int | None = None
    column: str | None = None

    @classmethod
    def of(cls, error: BaseException) -> "Problem":
        detail = str(error)[:_MAX_DETAIL].encode(errors="replace").decode()
        if isinstance(error, RequestError):
            return cls(error.code, detail)
        if isinstance(error, TooManyRowsError):
            return cls(ErrorCode.TOO_LARGE, detail)
        if isinstance(error, InputError):
            return cls(ErrorCode.INVALID_INPUT, detail, error.row, error.column)
        return cls(ErrorCode.INTERNAL, "the server failed; its log has the cause.")

    def to_json(self) -> dict[str, Any]:
        """Return RFC 9457 problem details."""
        status = self.code.http_status
        location = {"row": self.row, "column": self.column}
        return {
            "title": status.phrase,
            "status": status.value,
            "code": self.code.label,
            "detail": self.detail,
            **{name: value for name, value in location.items() if value is not None},
        }


def problem_for(error: Exception) -> Problem:
    """Convert `error` for the client, and log its traceback if it is an internal error."""
    problem = Problem.of(error)
    if problem.code is ErrorCode.INTERNAL:
        _log.error("Failed", exc_info=error)
    return problem


def unauthenticated() -> RequestError:
    message = "the API key is missing or wrong: send `Authorization: Bearer KEY`."
    return RequestError(ErrorCode.UNAUTHENTICATED, message)


def incomplete_body() -> RequestError:
    return RequestError(ErrorCode.INCOMPLETE_BODY, "the body stopped arriving, or came too slowly.")


def body_too_large(limit: int) -> RequestError:
    message = f"the body is over {limit // MIB} MiB, the limit: send the rows in several requests."
    return RequestError(ErrorCode.TOO_LARGE, message)


def too_many_rows(limit: int) -> RequestError:
    message = f"the request has more than {limit:,} rows, the limit: send several requests."
    return RequestError(ErrorCode.TOO_LARGE, message)
