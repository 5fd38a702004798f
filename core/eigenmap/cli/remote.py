"""A REST client for one model on a running server, built on `http.client`."""

import http.client
import json
import time
from typing import Any
from urllib.parse import quote, urlsplit

import msgspec
import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import EigenmapError, InputError
from eigenmap.manifest import Manifest

_TIMEOUT_SECONDS = 60
# Attempts are a second apart, which gives an overloaded server half a minute to recover.
_MAX_ATTEMPTS = 30
_RETRY_STATUSES = (http.HTTPStatus.TOO_MANY_REQUESTS, http.HTTPStatus.SERVICE_UNAVAILABLE)
_CONNECTIONS = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}


class RemoteModel:
    """A keep-alive connection to the model `name`. `url` may include a path prefix."""

    def __init__(self, url: str, name: str, key: str | None = None) -> None:
        try:
            parts = urlsplit(url)
            if not parts.hostname:
                raise ValueError
            self._connection = _CONNECTIONS[parts.scheme](parts.netloc, timeout=_TIMEOUT_SECONDS)
        except (KeyError, ValueError, http.client.InvalidURL):
            raise InputError(f"--url must look like http://HOST:PORT, not {url!r}.") from None
        self._url = url
        self._path = f"{quote(parts.path.rstrip('/'), '/%')}/v1/models/{quote(name, '')}"
        self._headers = {"Content-Type": "application/json"}
        if key:
            self._headers["Authorization"] = f"Bearer {key.strip()}"

    def manifest(self) -> Manifest:
        try:
            return msgspec.convert(self._call(""), Manifest)
        except msgspec.ValidationError:
            raise EigenmapError(f"{self._url} is not an eigenmap server.") from None

    def embed(self, rows: NDArray[np.floating], outputs: list[str], **fields: Any) -> Any:
        # The json module distinguishes NaN from Infinity; msgspec would write null for both.
        body = json.dumps({"rows": rows.tolist(), "outputs": outputs, **fields})
        return self._call("/embed", body.encode())

    def drift(self) -> Any:
        return self._call("/drift")

    def close(self) -> None:
        self._connection.close()

    def _call(self, route: str, body: bytes | None = None) -> Any:
        for _ in range(_MAX_ATTEMPTS):
            status, content = self._request(route, body)
            if status not in _RETRY_STATUSES:
                break
            time.sleep(1)
        try:
            reply = json.loads(content)
            if status == http.HTTPStatus.OK:
                return reply
            detail = reply["detail"]
        except (ValueError, KeyError, TypeError):
            message = f"{self._url} is not an eigenmap server (HTTP {status})."
            raise EigenmapError(message) from None
        if status == http.HTTPStatus.UNAUTHORIZED:
            raise EigenmapError(f"{self._url} needs its API key: put it in EIGENMAP_API_KEY.")
        raise InputError(detail, row=reply.get("row"), column=reply.get("column"))

    def _request(self, route: str, body: bytes | None) -> tuple[int, bytes]:
        reused, method = self._connection.sock is not None, "POST" if body else "GET"
        try:
            self._connection.request(method, self._path + route, body, self._headers)
            reply = self._connection.getresponse()
            return reply.status, reply.read()
        except (OSError, http.client.HTTPException) as error:
            self.close()
            if reused and isinstance(error, ConnectionError):  # an idle connection was closed
                return self._request(route, body)
            cause = str(getattr(error, "strerror", None) or error).strip().lower()
            raise EigenmapError(
                f"cannot reach {self._url}: {cause}. Is `eigenmap serve` running there?"
            ) from None
