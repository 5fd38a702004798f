"""Every way in which a request can fail, and what each transport then answers."""

import logging
from dataclasses import dataclass
from enum import Enum
from http import HTTPStatus
from typing import Any

from grpc import StatusCode

from eigenmap.errors import EigenmapError, InputError
from eigenmap.tables import TooManyRowsError

# Long enough for a queue of batches to shorten, short enough for a caller to wait.
RETRY_SECONDS = 1
# A message may quote the request, and gRPC clients drop trailers past 8 KiB.
_MAX_DETAIL = 600

_log = logging.getLogger(__name__)


class Failure(Enum):
    """The name, in lower case, is the `code` of replies, logs and metrics."""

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
        self.code = self.name.lower()

    @property
    def worth_retrying(self) -> bool:
        return self in (Failure.OVERLOADED, Failure.UNAVAILABLE)


class RefusalError(EigenmapError):
    """A request that the server will not answer, for a reason other than its rows."""

    def __init__(self, failure: Failure, message: str) -> None:
        super().__init__(message)
        self.failure = failure


@dataclass(frozen=True)
class Problem:
    """What the caller is told."""

    failure: Failure
    detail: str
    row: int | None = None
    column: str | None = None

    @classmethod
    def of(cls, error: BaseException) -> "Problem":
        detail = str(error)[:_MAX_DETAIL].encode(errors="replace").decode()
        if isinstance(error, RefusalError):
            return cls(error.failure, detail)
        if isinstance(error, TooManyRowsError):
            return cls(Failure.TOO_LARGE, detail)
        if isinstance(error, InputError):
            return cls(Failure.INVALID_INPUT, detail, error.row, error.column)
        return cls(Failure.INTERNAL, "the server failed; its log has the cause.")

    def to_json(self) -> dict[str, Any]:
        """RFC 9457 problem details."""
        status = self.failure.http_status
        place = {"row": self.row, "column": self.column}
        return {
            "title": status.phrase,
            "status": status.value,
            "code": self.failure.code,
            "detail": self.detail,
            **{name: value for name, value in place.items() if value is not None},
        }


def report(error: Exception) -> Problem:
    """What a transport tells its caller of `error`. A fault of the server's own is logged."""
    problem = Problem.of(error)
    if problem.failure is Failure.INTERNAL:
        _log.error("Failed", exc_info=error)
    return problem


def too_many_rows(limit: int) -> RefusalError:
    message = f"the request has more than {limit:,} rows, the limit: send them in several."
    return RefusalError(Failure.TOO_LARGE, message)
