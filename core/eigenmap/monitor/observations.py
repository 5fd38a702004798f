"""Embedded rows, with everything that the monitor's tests need of each."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.baseline.projection import count_sketch
from eigenmap.errors import InputError
from eigenmap.metadata import as_ids, as_texts
from eigenmap.monitor.window_tests import window_tests
from eigenmap.rows import Matrix, codes_to_nan, dense_float32

if TYPE_CHECKING:
    from eigenmap.model import Model

# Rows are kept for explanations if they have at most this many values other than 0, on average.
_MAX_KEPT_VALUES = 1024


@dataclass(frozen=True)
class Observations:
    """Rows in order of arrival. Every field but `source` has one entry a row, or is None.

    Attributes
    ----------
    rows : ndarray or CSR array
        In the user's units, with NaN for missing values. None if they are too wide to keep.
    sketches : ndarray
        The scaled rows, reduced at random to 128 columns if they have more.
    points, neighbors, distances : ndarray
        The coordinates in the baseline's projection, and the nearest training rows there. None
        for a model without a baseline, or with too few training rows.
    regions : ndarray
    spectral, novelty, novel, map, cluster : ndarray
        The model's outputs. None for those that it lacks.
    numbers : ndarray
        Positions in the stream, which the monitor assigns.
    times : ndarray
        In Unix seconds.
    ids, texts, labels : ndarray of objects, each a str or None
    source : str or None
        Names an unbroken sequence of rows. None for a sample, in which lags have no meaning.
    """

    rows: Matrix | None
    sketches: NDArray[np.float32]
    points: NDArray[np.float32] | None
    neighbors: NDArray[np.integer] | None
    distances: NDArray[np.floating] | None
    regions: NDArray[np.integer]
    spectral: NDArray[np.float32]
    novelty: NDArray[np.float32] | None
    novel: NDArray[np.bool_]
    map: NDArray[np.float32] | None
    cluster: NDArray[np.integer] | None
    numbers: NDArray[np.int64]
    times: NDArray[np.float64]
    ids: NDArray[np.object_]
    texts: NDArray[np.object_]
    labels: NDArray[np.object_]
    source: str | None

    @classmethod
    def of(
        cls,
        model: "Model",
        rows: Matrix,
        outputs: Mapping[str, NDArray[Any]],
        ids: Any = None,
        texts: Any = None,
        labels: Any = None,
        times: Any = None,
        source: str | None = None,
    ) -> Self:
        """From `rows` in the model's column order and their `outputs`. Keeps no view of either."""
        n, tests = rows.shape[0], window_tests(model)
        scaled = tests.scaler.transform(rows)
        points = neighbors = distances = None
        if model._baseline is not None and tests.index is not None:
            points = model._baseline.projection.transform(scaled)
            found = tests.index.query(points)
            neighbors, distances = found.indices, found.distances
        optional = ("novelty", "map", "cluster")
        return cls(
            rows=_rows_to_keep(rows, model.manifest.missing_codes),
            sketches=count_sketch(scaled),
            points=points,
            neighbors=neighbors,
            distances=distances,
            regions=model.reference.regions.of(outputs["spectral"]).astype(np.uint16),
            spectral=outputs["spectral"].copy(),
            novel=np.array(outputs.get("novel", np.zeros(n, bool))),
            **{name: outputs[name].copy() if name in outputs else None for name in optional},
            numbers=np.arange(n),
            times=as_times(times, n),
            ids=_objects([None] * n if ids is None else as_ids(ids, n)),
            texts=_objects([None] * n if texts is None else as_texts(texts, n)),
            labels=_objects([None] * n if labels is None else as_ids(labels, n, "labels")),
            source=source,
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        joined = {name: _stack([getattr(part, name) for part in parts]) for name in _ARRAYS}
        return cls(**joined, source=None)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: slice | NDArray[Any]) -> Self:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        chosen: dict[str, Any] = {k: None if v is None else v[index] for k, v in arrays.items()}
        return type(self)(**chosen, source=self.source)

    def to_bytes(self) -> bytes:
        arrays = {name: _pack(getattr(self, name)) for name in _ARRAYS}
        return msgspec.msgpack.encode([self.source, arrays])

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        """Raises `msgspec.DecodeError` if `content` did not come from `to_bytes`."""
        try:
            source, arrays = msgspec.msgpack.decode(content)
            return cls(**{name: _unpack(arrays[name]) for name in _ARRAYS}, source=source)
        except (KeyError, TypeError, ValueError) as error:
            raise msgspec.DecodeError("not a set of observations") from error


_ARRAYS = [field.name for field in fields(Observations) if field.name != "source"]


def as_times(times: Any, n_rows: int) -> NDArray[np.float64]:
    """Unix seconds from numbers or dates, one for each row. None means now."""
    if times is None:
        return np.full(n_rows, time.time())
    values = np.asarray(times, object if isinstance(times, list | tuple) else None)
    if values.shape != (n_rows,):
        raise InputError(f"times must have one entry for each of the {n_rows:,} rows.")
    if values.dtype.kind == "M":
        values = (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif values.dtype.kind == "O":
        values = np.array([_seconds(value) for value in values])
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError("times must be Unix seconds or dates, and none may be missing.")
    return values.astype(np.float64)


def _seconds(value: Any) -> float:
    """NaN for what is not a time. A date without a time zone is in UTC, as NumPy's dates are."""
    if isinstance(value, datetime) and value.tzinfo:
        return value.timestamp()
    if isinstance(value, date | np.datetime64):
        return float((np.datetime64(str(value)) - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return float(value) if isinstance(value, Real) else np.nan


def _rows_to_keep(rows: Matrix, missing_codes: Sequence[float]) -> Matrix | None:
    if rows.shape[1] <= _MAX_KEPT_VALUES:
        kept = np.array(dense_float32(rows))
    else:
        count = rows.nnz if sp.issparse(rows) else np.count_nonzero(rows)
        if count > _MAX_KEPT_VALUES * rows.shape[0]:
            return None
        kept = sp.csr_array(rows, dtype=np.float32, copy=True)
    return codes_to_nan(kept, missing_codes, copy=False)


def _objects(values: Sequence[str | None]) -> NDArray[np.object_]:
    return np.array(values, dtype=object)


def _stack(parts: list[Any]) -> Any:
    if any(part is None for part in parts):
        return None
    return sp.vstack(parts, format="csr") if sp.issparse(parts[0]) else np.concatenate(parts)


def _pack(array: Any) -> list[Any] | None:
    if array is None:
        return None
    if sp.issparse(array):
        return ["csr", array.shape, [_pack(a) for a in (array.data, array.indices, array.indptr)]]
    if array.dtype == object:
        return ["object", array.shape, array.tolist()]
    return [array.dtype.str, array.shape, array.tobytes()]


def _unpack(packed: list[Any] | None) -> Any:
    if packed is None:
        return None
    kind, shape, content = packed
    if kind == "csr":
        return sp.csr_array(tuple(map(_unpack, content)), tuple(shape))
    return _objects(content) if kind == "object" else np.frombuffer(content, kind).reshape(shape)
