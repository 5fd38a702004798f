"""HTTP requests to one server, with retries, and the conversion of its errors to exceptions."""

import http.client
import json
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from urllib.parse import quote, urlsplit

from eigenmap.errors import EigenmapError, InputError

_RETRYABLE = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_CONNECTIONS = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}
# The wait without a usable Retry-After header, and the least wait with one.
_DEFAULT_WAIT_SECONDS, _MIN_WAIT_SECONDS = 1.0, 0.1


class RequestTooLargeError(InputError):
    """The server, or a proxy in front of it, rejected a request for its size."""


class HttpSession:
    """One persistent connection. Threads that share it take turns."""

    def __init__(self, url: str, api_key: str | None, timeout: float) -> None:
        try:
            parts = urlsplit(url)
            if not parts.hostname or parts.username is not None:
                raise ValueError
            self._connection = _CONNECTIONS[parts.scheme](parts.netloc, timeout=timeout)
        except (KeyError, ValueError, http.client.InvalidURL):
            found = "one with a user name" if "@" in url else repr(url)
            raise InputError(f"the URL must look like http://HOST:PORT, not {found}.") from None
        key = (api_key or "").strip()
        if not (key.isascii() and key.isprintable()):
            raise InputError("the API key must be printable ASCII.")
        self.url = url
        self._prefix = quote(parts.path.rstrip("/"), "/%")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._timeout = timeout
        self._lock = threading.Lock()

    def request(
        self, path: str, body: bytes | None = None, headers: Mapping[str, str] = {}
    ) -> tuple[http.client.HTTPMessage, bytes]:
        """GET `path`, or POST `body` to it. Return the headers and content of a 200 response."""
        deadline = time.monotonic() + self._timeout
        while True:
            with self._lock:
                response, content = self._send(path, body, headers)
            if response.status == HTTPStatus.OK:
                return response.headers, content
            if response.status not in _RETRYABLE:
                raise self._error(response.status, content)
            wait = max(_retry_after(response.headers.get("Retry-After", "")), _MIN_WAIT_SECONDS)
            if time.monotonic() + wait > deadline:
                raise EigenmapError(
                    f"{self.url} is busy (HTTP {response.status}), and a retry would exceed "
                    f"the timeout of {self._timeout:g} s."
                )
            time.sleep(wait)

    def close(self) -> None:
        self._connection.close()

    def unexpected(self, status: int = HTTPStatus.OK) -> EigenmapError:
        return EigenmapError(f"{self.url} does not answer as eigenmap does (HTTP {status:d}).")

    def _send(
        self, path: str, body: bytes | None, headers: Mapping[str, str]
    ) -> tuple[http.client.HTTPResponse, bytes]:
        reused, method = self._connection.sock is not None, "GET" if body is None else "POST"
        try:
            self._connection.request(
                method, self._prefix + path, body, {**self._headers, **headers}
            )
            response = self._connection.getresponse()
            return response, response.read()
        except BaseException as error:
            self.close()  # also after Ctrl-C, which leaves a response unread
            if reused and isinstance(error, ConnectionError):  # the server had closed it as idle
                return self._send(path, body, headers)
            if not isinstance(error, OSError | http.client.HTTPException):
                raise
            cause = str(getattr(error, "strerror", None) or error).strip().lower()
            raise EigenmapError(
                f"cannot reach {self.url}: {cause}. Is `eigenmap serve` running there?"
            ) from None

    def _error(self, status: int, content: bytes) -> EigenmapError:
        if status == HTTPStatus.UNAUTHORIZED:
            return EigenmapError(
                f"{self.url} needs its API key: pass api_key, or set EIGENMAP_API_KEY."
            )
        try:
            problem = json.loads(content)
            detail = str(problem["detail"])
        except (ValueError, KeyError, TypeError):
            if status != HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
                return self.unexpected(status)
            detail = f"a proxy in front of {self.url} rejects a request of this size."
        if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE:
            return RequestTooLargeError(detail)
        if status == HTTPStatus.BAD_REQUEST:
            return InputError(detail, row=problem.get("row"), column=problem.get("column"))
        return EigenmapError(detail)


def _retry_after(header: str) -> float:
    """Read a Retry-After header, which holds either seconds or a date."""
    if header.strip().isdecimal():
        return float(header)
    with suppress(ValueError):
        return parsedate_to_datetime(header).timestamp() - time.time()
    return _DEFAULT_WAIT_SECONDS
