"""A served model, with the methods of a local `Model` and `Monitor`."""

import io
import json
import math
import os
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, Self, TypeVar
from urllib.parse import quote

import msgspec
import numpy as np
from numpy.typing import NDArray

from eigenmap.client import tensors
from eigenmap.client.session import HttpSession, RequestTooLargeError
from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.rows import Matrix, as_matrix, dense_float32, reindex_error

T = TypeVar("T")

# The size of one request: large enough to hide its latency, small enough to retry cheaply.
_REQUEST_BYTES = 4 * 2**20
# The server's monitor samples a larger batch, and its /explain route rejects one.
_EMBED_ROWS, _EXPLAIN_ROWS = 10_000, 1000


def connect(
    url: str,
    model: str,
    api_key: str | None = None,
    *,
    version: int | None = None,
    timeout: float = 60,
) -> "RemoteModel":
    """Connect to a model on a running `eigenmap serve`.

    Parameters
    ----------
    url : str
        The server's address, such as ``http://127.0.0.1:3000``. It may end in a path prefix.
    model : str
        The model's name on that server.
    api_key : str, optional
        The server's key. The default is the variable ``EIGENMAP_API_KEY``, if that is set.
    version : int, optional
        The version to use. By default, each call uses the server's newest.
    timeout : float, default=60
        Seconds to wait for a response, and to keep retrying a request while the server is busy.

    Returns
    -------
    RemoteModel
        An object with the methods `embed`, `explain` and `report`.

    Raises
    ------
    EigenmapError
        If the server cannot be reached, rejects the key, or has no such model.

    Examples
    --------
    >>> import eigenmap
    >>> remote = eigenmap.connect("http://127.0.0.1:3000", "digits")  # doctest: +SKIP
    >>> remote.embed([[0] * 64], outputs=["map"])["map"].shape  # doctest: +SKIP
    (1, 2)
    """
    if not 0 < timeout < math.inf:
        raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}.")
    key = os.environ.get("EIGENMAP_API_KEY") if api_key is None else api_key
    return RemoteModel(HttpSession(url, key, timeout), model, version)


class RemoteModel:
    """A model on a server. Use `eigenmap.connect` to create one.

    Rows travel as binary float32. A large table is split into several requests, which all use the
    same model version. A busy server's ``Retry-After`` is honoured. Threads may share an instance,
    but their requests take turns on its one connection.

    Parameters
    ----------
    session : HttpSession
        The connection to the server.
    name : str
        The model's name.
    version : int or None
        The version to use, or None for the newest.

    Attributes
    ----------
    name : str
        The model's name.
    manifest : Manifest
        The model's columns, outputs and settings, as last read from the server.

    Examples
    --------
    >>> import eigenmap
    >>> with eigenmap.connect("http://127.0.0.1:3000", "digits") as remote:  # doctest: +SKIP
    ...     remote.report()["status"]
    'not enough yet'
    """

    def __init__(self, session: HttpSession, name: str, version: int | None) -> None:
        self.name = name
        self._session = session
        self._quoted_name = quote(name, safe="")
        self._version = version
        self._describe()

    def embed(
        self,
        rows: Any,
        outputs: Sequence[str] | str | None = None,
        t: int = 1,
        *,
        ids: Any = None,
        texts: Any = None,
        labels: Any = None,
        observe: bool = True,
    ) -> dict[str, NDArray[Any]]:
        """Embed rows like `Model.embed`, and add them to the server's monitor.

        If a row is rejected, the monitor keeps the rows of the requests that came before it.

        Parameters
        ----------
        rows : array-like of shape (n_rows, n_columns)
            Anything that `Model.embed` accepts.
        outputs : str or list of str, optional
            The outputs to return. The default is all.
        t : int, default=1
            The diffusion time of the output ``diffusion``.
        ids, texts, labels : array-like of shape (n_rows,), optional
            One entry per row, for the monitor's findings and the dashboard.
        observe : bool, default=True
            False keeps the rows out of the monitor.

        Returns
        -------
        dict of ndarray
            Each output by name, with one entry per row.
        """
        names = [outputs] if isinstance(outputs, str) else list(() if outputs is None else outputs)
        if outputs is not None and not names:
            raise InputError("outputs is empty: name at least one, or pass None for all.")
        matrix, version = self._prepare(rows)
        metadata = {
            name: tensors.as_tensor(name, values, matrix.shape[0])
            for name, values in (("ids", ids), ("texts", texts), ("labels", labels))
            if values is not None
        }
        parameters = {"t": int(t) if isinstance(t, np.integer) else t, "observe": bool(observe)}

        def send(part: slice, version: int | None) -> tuple[int, dict[str, NDArray[Any]]]:
            lists = {name: values[part] for name, values in metadata.items()}
            request = tensors.encode_request(dense_float32(matrix[part]), lists, names, parameters)
            pinned = "" if version is None else f"/versions/{version}"
            path = f"/v2/models/{self._quoted_name}{pinned}/infer"
            headers, content = self._session.request(path, *request)
            try:
                return tensors.decode_response(content, int(headers[tensors.HEADER_LENGTH]))
            except (ValueError, KeyError, TypeError):
                raise self._session.unexpected() from None

        parts = _send_in_parts(send, matrix, _EMBED_ROWS, version)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def explain(self, rows: Any, k: int = 5) -> list[dict[str, Any]]:
        """Explain rows like `Model.explain`. They are not added to the monitor.

        Parameters
        ----------
        rows : array-like of shape (n_rows, n_columns)
            Anything that `Model.embed` accepts.
        k : int, default=5
            The most neighbours, and the most columns, to list for each row. At most 100.

        Returns
        -------
        list of dict
            For each row, its ``novelty``, ``novel``, ``neighbors`` and ``columns``.
        """
        if isinstance(k, bool) or not isinstance(k, Integral):
            raise InputError(f"k must be a whole number of 1 or more, not {k!r:.40}.")
        matrix, version = self._prepare(rows)

        def send(part: slice, version: int | None) -> tuple[int, list[dict[str, Any]]]:
            np.save(body := io.BytesIO(), dense_float32(matrix[part]))
            reply = self._call("/explain", body.getvalue(), version=version, k=k)
            return reply["version"], reply["explanations"]

        parts = _send_in_parts(send, matrix, _EXPLAIN_ROWS, version)
        return [explanation for part in parts for explanation in part]

    def report(self) -> dict[str, Any]:
        """Return the report of the server's monitor.

        Returns
        -------
        dict
            The fields of `Monitor.report`, and also ``model``, ``version`` and ``shared``.
        """
        return self._call("/drift", version=self._version)

    def close(self) -> None:
        """Close the connection. A later call opens a new one."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<eigenmap.RemoteModel {self.name} at {self._session.url}>"

    def _prepare(self, rows: Any) -> tuple[Matrix, int | None]:
        """Convert `rows`, and choose the version that must embed them, or None for the newest."""
        width = (len(self.manifest.columns),)
        if isinstance(rows, np.ndarray) and rows.shape[1:] == width:
            manifest, version = self.manifest, self._version
        else:  # names may be matched, and a newer version may order its columns differently
            manifest, version = self._describe()
        counts = manifest.settings.get("scale") == "counts"
        return as_matrix(rows, manifest.columns, manifest.named_columns, counts), version

    def _describe(self) -> tuple[Manifest, int]:
        description = self._call("", version=self._version)
        try:
            self.manifest = manifest = msgspec.convert(description, Manifest)
            return manifest, description["version"]
        except (msgspec.ValidationError, KeyError):
            raise self._session.unexpected() from None

    def _call(self, route: str, npy: bytes | None = None, **query: Any) -> Any:
        pairs = [f"{name}={quote(str(v))}" for name, v in query.items() if v is not None]
        path = f"/v1/models/{self._quoted_name}{route}?{'&'.join(pairs)}".removesuffix("?")
        headers = {} if npy is None else {"Content-Type": "application/x-npy"}
        _, content = self._session.request(path, npy, headers)
        try:
            return json.loads(content)
        except ValueError:
            raise self._session.unexpected() from None


def _send_in_parts(
    send: Callable[[slice, int | None], tuple[int, T]],
    matrix: Matrix,
    max_rows: int,
    version: int | None,
) -> list[T]:
    """Send consecutive slices of the rows, halving their size while the server rejects it."""
    n_rows, n_columns = matrix.shape
    size = max(1, min(n_rows, max_rows, _REQUEST_BYTES // (4 * n_columns)))
    results: list[T] = []
    start = 0
    while start < n_rows or not results:
        try:
            version, result = send(slice(start, start + size), version)
        except RequestTooLargeError:
            if (size := size // 2) == 0:
                raise
        except InputError as error:
            raise reindex_error(error, range(start, start + size)) from None
        else:
            results.append(result)
            start += size
    return results
