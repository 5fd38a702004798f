"""Imputation and scaling of rows in NumPy, as the first operators of a model's graph do them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.errors import ModelError
from eigenmap.manifest import Manifest
from eigenmap.rows import Matrix, dense_float32, is_missing


@dataclass(frozen=True)
class Scaler:
    """Maps rows in the user's units to points: (imputed row - shift) * gain.

    Under the cosine metric each point is then normalised to unit length. Euclidean distances
    between points therefore rank as the model's metric does.

    Attributes
    ----------
    fill, shift, gain : ndarray of shape (n_features,) or None
        None skips that step.
    cosine : bool
    unit : float
        The distance between two points whose rows are at distance 1 in the model's metric. It
        differs from 1 only where `gain` merely brings the rows into a range that suits float32.
    missing_codes : sequence of float
        Numbers that mean a missing value, as NaN does.
    """

    fill: NDArray[np.float32] | None
    shift: NDArray[np.float32] | None
    gain: NDArray[np.float32] | None
    cosine: bool
    unit: float = 1.0
    missing_codes: Sequence[float] = ()

    @classmethod
    def from_graph(cls, graph: bytes, manifest: Manifest) -> Self:
        """Read a saved model's scaler from the `projection.*` tensors of its ONNX graph."""
        import onnx

        proto = onnx.load_from_string(graph).graph
        fill, shift, gain = (_tensor(proto, f"projection.{n}") for n in ("fill", "shift", "gain"))
        standardized = manifest.settings.get("scale") == "standard"
        if (manifest.fills_missing and fill is None) or (standardized and gain is None):
            raise ModelError("the model does not say how it fills and scales rows: fit it again.")
        cosine = manifest.settings.get("metric") == "cosine"
        unit = 1.0 if gain is None or standardized or cosine else float(gain[0])
        return cls(fill, shift, gain, cosine, unit, manifest.missing_codes)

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

    def transform(self, rows: Matrix, copy: bool = True) -> Matrix:
        """The float32 points of `rows`. With `copy=False`, `rows` may be overwritten."""
        points = self.impute(rows, copy)
        values, columns = _stored_values(points)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.shift is not None:
                values -= self.shift[columns]
            if self.gain is not None:
                values *= self.gain[columns]
            return normalize_rows(points) if self.cosine else points

    def displace(self, rows: NDArray[np.float32], offsets: NDArray[np.floating]) -> NDArray:
        """Dense `rows`, imputed, with each value changed so that its point moves by its offset.

        Under the cosine metric the divisor of a row is held fixed.
        """
        if self.cosine:
            offsets = offsets * row_norms(replace(self, cosine=False).transform(rows))[:, None]
        return self.impute(rows) + (offsets if self.gain is None else offsets / self.gain)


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


def _tensor(graph: Any, name: str) -> NDArray[np.float32] | None:
    """A constant of the graph. The export may store it as float16, or once under two names."""
    from onnx import numpy_helper

    for tensor in graph.initializer:
        if tensor.name == name:
            return numpy_helper.to_array(tensor).astype(np.float32)
    for node in graph.node:
        if node.op_type in ("Cast", "Identity") and node.output[0] == name:
            return _tensor(graph, node.input[0])
    return None
