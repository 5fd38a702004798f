"""Explanations of rows: their nearest training rows, and the columns that make them unusual."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.baseline import Baseline
from eigenmap.contributions import GaussianModel
from eigenmap.neighbors import ExactNeighbors, paired_distances, smallest_k
from eigenmap.npz import read_npz, write_npz
from eigenmap.reference import Reference
from eigenmap.rows import Matrix, dense_float32, is_missing
from eigenmap.scaling import Scaler, squared_norms

_BLOCK_CELLS = 2**20
_BLOCK_ROWS = 256
_CALIBRATION_ROWS = 200
_TINY = 1e-30
_SCALARS = ("residual_slope", "distance_ratio")


@dataclass(frozen=True)
class ExplanationParameters:
    """explanations.npz.

    Attributes
    ----------
    gaussian : GaussianModel
    residual_slope : float
        Between training rows and their nearest neighbours, the median ratio of the cosine distance
        of their residuals to the squared distance that the baseline's projection keeps.
    distance_ratio : float
        Between the same rows, the median ratio of the true distance to the metric's estimate from
        the Euclidean one. It is 1, except for the Manhattan and Jaccard distances.
    """

    gaussian: GaussianModel
    residual_slope: float
    distance_ratio: float

    @classmethod
    def fit(cls, sample: Matrix, scaler: Scaler, baseline: Baseline) -> Self:
        """`sample` has the rows of the reference sample, in the user's units."""
        gaussian, points = GaussianModel.fit(scaler.features(sample)), scaler.transform(sample)
        rows = np.arange(0, points.shape[0], 1 + points.shape[0] // _CALIBRATION_ROWS)
        others = ExactNeighbors(baseline.points).query(baseline.points[rows], 2).indices[:, 1]
        kept = squared_norms(baseline.points[rows] - baseline.points[others])
        if not kept.any():
            return cls(gaussian, 0, 1)
        rows, others, kept = rows[kept > 0], others[kept > 0], kept[kept > 0].astype(np.float64)
        squared = squared_norms(points[rows] - points[others]).clip(_TINY)
        a, b = (np.sqrt(baseline.residuals[each], dtype=np.float64) for each in (rows, others))
        slopes = (squared - kept - (a - b) ** 2) / np.maximum(2 * a * b, _TINY) / kept
        true = paired_distances(points[rows], points[others], scaler.metric)
        ratios = true / scaler.metric.from_euclidean(np.sqrt(squared))
        return cls(gaussian, max(0, float(np.median(slopes))), float(np.median(ratios)))

    def to_npz(self) -> bytes:
        return write_npz(vars(self.gaussian) | {name: getattr(self, name) for name in _SCALARS})

    @classmethod
    def from_npz(cls, content: bytes) -> Self:
        arrays: dict[str, Any] = read_npz(content)
        scalars = [float(arrays.pop(name)) for name in _SCALARS]
        return cls(GaussianModel(**arrays), *scalars)


@dataclass(frozen=True)
class Explainer:
    """Explains rows, which are in the user's units and in the order of `column_names`."""

    parameters: ExplanationParameters
    reference: Reference
    baseline: Baseline
    scaler: Scaler
    column_names: list[str]

    def explain(self, rows: Matrix, k: int) -> Iterator[dict[str, Any]]:
        """The `neighbors` and `columns` of each row."""
        projection = self.baseline.projection
        for block in _blocks(rows):
            points = self.scaler.transform(block)
            distances = self._distances(projection.transform(points), projection.residual(points))
            expected, contributions = self._contributions(block)
            for i in range(len(block)):
                yield {
                    "neighbors": self._neighbors(distances[i], k),
                    "columns": self._columns(block[i], expected[i], contributions[i], k),
                }

    def reference_neighbors(self, index: int, k: int) -> list[dict[str, Any]]:
        """The neighbours of a row of the reference sample, other than itself."""
        row = slice(index, index + 1)
        distances = self._distances(self.baseline.points[row], self.baseline.residuals[row])[0]
        distances[index] = np.inf
        return self._neighbors(distances, min(k, len(distances) - 1))

    def expected(self, rows: Matrix) -> NDArray[np.float64]:
        """For every value, the one that the row's other columns predict."""
        return np.concatenate([self._contributions(block)[0] for block in _blocks(rows)])

    def group_columns(self, rows: Matrix, k: int) -> list[dict[str, Any]]:
        """The columns that contribute most to a group of rows, each of which has equal weight.

        A column's `value` and `expected` are those of one row: the median by contribution, with
        each row weighted by its share. Means would hide a fault that swings both ways, and the
        plain median one that few of the rows have.
        """
        rows = dense_float32(rows[:: 1 + rows.shape[0] * rows.shape[1] // _BLOCK_CELLS])
        expected, contributions = self._contributions(rows)
        shares = contributions / np.maximum(contributions.sum(1, keepdims=True), 1e-300)
        order, columns = contributions.argsort(axis=0), np.arange(rows.shape[1])
        cumulative = np.take_along_axis(shares, order, axis=0).cumsum(0)
        median = order[(2 * cumulative >= cumulative[-1]).argmax(0), columns], columns
        return self._columns(rows[median], expected[median], cumulative[-1], k)

    @cached_property
    def _keys(self) -> tuple[NDArray[np.floating], ...]:
        """The reference points, their squared norms and the lengths of their residuals."""
        # In float32, cancellation would give a training row a visible distance from itself.
        points = self.baseline.points.astype(np.float64)
        return points, squared_norms(points), np.sqrt(self.baseline.residuals, dtype=np.float64)

    def _distances(self, points: NDArray[np.floating], residuals: NDArray[np.floating]) -> NDArray:
        """The distances (n, n_reference) in the model's metric, from the baseline's coordinates."""
        metric, unit = self.scaler.metric, self.scaler.unit
        if not metric.is_exact and self.baseline.projection.components is None:
            return ExactNeighbors(self._keys[0], metric.name).distances(points) / unit
        estimates = metric.from_euclidean(np.sqrt(self._squared_distances(points, residuals)))
        return estimates * (self.parameters.distance_ratio / unit)

    def _squared_distances(
        self, points: NDArray[np.floating], residuals: NDArray[np.floating]
    ) -> NDArray[np.float64]:
        """The estimated squared Euclidean distances between points.

        The lengths of the residuals are known, and their angle is taken to grow with the distance
        that the projection keeps, up to a right angle. The nearest point's residual stands for
        all, since ranking by the projection alone finds better neighbours.
        """
        keys, key_norms, key_lengths = self._keys
        points = points.astype(np.float64)
        kept = np.maximum(squared_norms(points)[:, None] - 2 * points @ keys.T + key_norms, 0)
        if self.baseline.projection.components is None:
            return kept
        lengths = np.sqrt(residuals, dtype=np.float64)[:, None]
        nearest = key_lengths[kept.argmin(1), None]
        cosine_distances = np.minimum(self.parameters.residual_slope * kept, 1)
        return kept + (lengths - nearest) ** 2 + 2 * lengths * nearest * cosine_distances

    def _neighbors(self, distances: NDArray[np.float64], k: int) -> list[dict[str, Any]]:
        reference = self.reference
        return [
            {
                "id": reference.ids[i] if reference.ids else None,
                "label": None if reference.labels is None else str(reference.labels[i]) or None,
                "text": reference.texts[i] if reference.texts else None,
                "distance": _rounded(distances[i]),
                "map": reference.outputs["map"][i].tolist() if "map" in reference.outputs else None,
            }
            for i in smallest_k(distances[None], min(k, len(distances)))[0].tolist()
        ]

    def _contributions(self, rows: NDArray[np.float32]) -> tuple[NDArray[np.float64], ...]:
        """The expected values, and the contributions."""
        features = np.nan_to_num(self.scaler.features(rows))
        contributions, columns = np.zeros(rows.shape), self.scaler.feature_columns
        imputed = None
        if self.scaler.fill is not None:
            imputed = is_missing(rows, self.scaler.missing_codes)[:, columns]
        gaussian = self.parameters.gaussian
        deviations, contributions[:, columns] = gaussian.deviations(features, imputed)
        return self.scaler.displace(rows, -deviations), contributions

    def _columns(
        self, values: NDArray[np.float32], expected: NDArray, contributions: NDArray, k: int
    ) -> list[dict[str, Any]]:
        total, is_absent = contributions.sum(), is_missing(values, self.scaler.missing_codes)
        return [
            {
                "name": self.column_names[j],
                "index": j,
                "value": None if is_absent[j] else _rounded(values[j]),
                "expected": _rounded(expected[j], beside=0 if is_absent[j] else values[j]),
                "share": float(contributions[j] / total),
            }
            for j in smallest_k(-contributions[None], min(k, len(values)))[0].tolist()
            # A row of zeros has no length to scale an expected value by.
            if contributions[j] > 0 and expected[j] != values[j]
        ]


def _blocks(rows: Matrix) -> Iterator[NDArray[np.float32]]:
    rows = rows.tocsr() if sp.issparse(rows) else rows
    size = max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // rows.shape[1]))
    return (dense_float32(rows[i : i + size]) for i in range(0, max(1, rows.shape[0]), size))


def _rounded(value: Any, beside: Any = 0) -> float:
    """To the seven digits of a float32, so that 44.9 does not become 44.900001525878906.

    A value that is negligible `beside` another is rounding error, and becomes 0.
    """
    return float(f"{value:.7g}") if abs(value) > 1e-7 * abs(beside) else 0.0
