"""Imputation and scaling of rows in NumPy, as the first operators of a model's graph do them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.encoders import CategoryEncoder, CountsEncoder
from eigenmap.errors import ModelError
from eigenmap.manifest import Manifest
from eigenmap.metric import METRICS, Metric
from eigenmap.rows import Matrix, dense_float32, is_missing

Encoder = TypeVar("Encoder", CountsEncoder, CategoryEncoder)


@dataclass(frozen=True)
class Scaler:
    """Maps rows in the user's units to points, whose Euclidean distances stand for the metric's.

    A row is imputed, then scaled: to (row - shift) * gain, or by `counts`. Its point is the
    `metric`'s transform of that, or its indicators of `categories`.

    Attributes
    ----------
    fill, shift, gain : ndarray of shape (n_features,) or None
        None skips that step.
    metric : Metric
    unit : float
        `metric.from_euclidean` of two points whose rows are at distance 1. It differs from 1 where
        `gain` merely brings the rows into a range that suits float32, and for the Hamming distance.
    missing_codes : sequence of float
        Numbers that mean a missing value, as NaN does.
    counts : CountsEncoder or None
    categories : CategoryEncoder or None
        For the Hamming distance, unless all values are 0 or 1.
    """

    fill: NDArray[np.float32] | None
    shift: NDArray[np.float32] | None
    gain: NDArray[np.float32] | None
    metric: Metric
    unit: float = 1.0
    missing_codes: Sequence[float] = ()
    counts: CountsEncoder | None = None
    categories: CategoryEncoder | None = None

    @classmethod
    def from_graph(cls, graph: bytes, manifest: Manifest) -> Self:
        """Read a saved model's scaler from the `projection.*` tensors of its ONNX graph."""
        import onnx

        proto = onnx.load_from_string(graph).graph
        fill, shift, gain = (_tensor(proto, f"projection.{n}") for n in ("fill", "shift", "gain"))
        counts = _encoder(proto, "projection.counts", CountsEncoder)
        categories = _encoder(proto, "projection.categories", CategoryEncoder)
        scale = manifest.settings.get("scale", "none")
        if (manifest.fills_missing and fill is None) or (
            scale in ("standard", "counts") and gain is None and counts is None
        ):
            raise ModelError("the model does not say how it fills and scales rows: fit it again.")
        metric = METRICS[manifest.settings.get("metric", "euclidean")]
        unit = 1.0 if gain is None or scale == "standard" or metric.normalizes else float(gain[0])
        if metric.name == "hamming":
            unit = len(manifest.columns) * (2 if categories else 1)
        return cls(fill, shift, gain, metric, unit, manifest.missing_codes, counts, categories)

    def impute(self, rows: Matrix, copy: bool = True) -> Matrix:
        """`rows` as float32, with missing values filled in if the scaler has a `fill`.

        Sparse rows stay sparse, unless the scaler has a `shift`, which only dense fits have.
        """
        if sp.issparse(rows) and self.shift is None:
            rows = sp.csr_array(rows, dtype=np.float32, copy=copy)
            rows.sum_duplicates()
        else:
            rows = np.array(dense_float32(rows), copy=copy)
        if self.fill is not None:
            values, columns = _stored_values(rows)
            np.copyto(values, self.fill[columns], where=is_missing(values, self.missing_codes))
        return rows

    def scale(self, rows: Matrix, copy: bool = True) -> Matrix:
        """The imputed and scaled rows, between which the metric is measured."""
        scaled = self.impute(rows, copy)
        values, columns = _stored_values(scaled)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.shift is not None:
                values -= self.shift[columns]
            if self.gain is not None:
                values *= self.gain[columns]
            return self.counts.transform(scaled) if self.counts else scaled

    def transform(self, rows: Matrix, copy: bool = True) -> Matrix:
        """The float32 points of `rows`. With `copy=False`, `rows` may be overwritten."""
        scaled = self.scale(rows, copy)
        return (
            self.categories.transform(scaled) if self.categories else to_points(scaled, self.metric)
        )

    @property
    def feature_columns(self) -> NDArray[np.int64] | slice:
        """The columns that `features` stand for."""
        return self.counts.genes if self.counts else slice(None)

    def features(self, rows: Matrix) -> Matrix:
        """One scaled value for each of `feature_columns`, by which rows are explained.

        These are the points, less the steps that mix columns or make them linearly dependent.
        """
        if self.counts:
            return self.counts.expression(self.impute(rows))
        return to_points(self.scale(rows), replace(self.metric, centers=False))

    def displace(self, rows: NDArray[np.float32], offsets: NDArray[np.floating]) -> NDArray:
        """Dense `rows`, imputed, with the values changed so that their features move by `offsets`.

        What a row is divided by, its length or its total count, is held fixed. Under the Jaccard
        distance a value becomes the expectation of its being other than 0.
        """
        if self.counts:
            return self.counts.with_expression(self.impute(rows), self.features(rows) + offsets)
        if self.metric.normalizes:
            values = to_points(
                self.scale(rows), replace(self.metric, centers=False, normalizes=False)
            )
            offsets = offsets * row_norms(values)[:, None]
            if self.metric.values == "sqrt":
                return np.square((values + offsets).clip(0))
            if self.metric.values == "nonzero":
                return (values + offsets).clip(0, 1)
        return self.impute(rows) + (offsets if self.gain is None else offsets / self.gain)


def to_points(rows: Matrix, metric: Metric) -> Matrix:
    """The `metric`'s transform of floating-point `rows`, which may be overwritten."""
    values = _stored_values(rows)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        if metric.values == "sqrt":
            np.sqrt(values.clip(0), out=values)
        elif metric.values == "nonzero":
            values[...] = values != 0
        if metric.centers:
            rows = rows.toarray() if sp.issparse(rows) else rows
            # Subtracting one of its own values first makes a constant row exactly 0.
            rows -= rows[:, :1].copy()
            rows -= rows.mean(1, keepdims=True)
        return normalize_rows(rows) if metric.normalizes else rows


def column_moments(points: Matrix) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each column's mean and standard deviation. That of a constant column is exactly 0."""
    if not sp.issparse(points):
        return points.mean(0, np.float64), points.std(0, np.float64) * (np.ptp(points, axis=0) > 0)
    values = points.astype(np.float64)
    mean, mean_square = values.mean(axis=0), values.multiply(values).mean(axis=0)
    variance = mean_square - mean**2
    return mean, np.sqrt(variance * (variance > 1e-12 * mean_square))


def squared_norms(points: Matrix) -> NDArray[np.floating]:
    """The squared Euclidean length of each dense or sparse row."""
    with np.errstate(over="ignore"):
        if sp.issparse(points):
            return points.multiply(points).sum(axis=1)
        return np.einsum("ij,ij->i", points, points)


def row_norms(points: Matrix) -> NDArray[np.floating]:
    """The Euclidean length of each dense or sparse row."""
    return np.sqrt(squared_norms(points))


def normalize_rows(points: Matrix) -> Matrix:
    """Scale each row to unit length, in place. A row of zeros stays as it is."""
    norms = np.maximum(row_norms(points), np.finfo(points.dtype).tiny)
    if sp.issparse(points):
        points.data /= np.repeat(norms, np.diff(points.indptr))
    else:
        points /= norms[:, None]
    return points


def _stored_values(rows: Matrix) -> tuple[NDArray[np.float32], Any]:
    """A view of the stored values, and the index that aligns a per-column array with them."""
    return (rows.data, rows.indices) if sp.issparse(rows) else (rows, slice(None))


def _encoder(graph: Any, prefix: str, kind: type[Encoder]) -> Encoder | None:
    tensors: list[Any] = [_tensor(graph, f"{prefix}.{field.name}") for field in fields(kind)]
    return None if any(tensor is None for tensor in tensors) else kind(*tensors)


def _tensor(graph: Any, name: str) -> NDArray[Any] | None:
    """A constant of the graph. The export may store it as float16, or once under two names."""
    from onnx import numpy_helper

    for tensor in graph.initializer:
        if tensor.name == name:
            values = numpy_helper.to_array(tensor)
            return values.astype(np.float32) if values.dtype.kind == "f" else values
    for node in graph.node:
        if node.op_type in ("Cast", "Identity") and node.output[0] == name:
            return _tensor(graph, node.input[0])
    return None
