"""Neighbour search among the baseline's training rows, without their repeats."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from eigenmap.baseline import Baseline
from eigenmap.neighbors import ExactNeighbors, Neighbors, duplicate_rank
from eigenmap.spectrum import Floats

N_NEIGHBORS = 15

N_NEAREST = 3
"""The distance from a row to the training rows is the mean over this many of the nearest."""

# With fewer distinct rows, the neighbourhoods are too large a part of them to test anything.
_MIN_ROWS = 100
# A row repeats an earlier one within this share of the median distance to a 15th neighbour.
_REPEAT_RADIUS = 0.02
# The rows are searched again without their repeats if they have more than this share of them.
_MAX_REPEATS = 0.05


class TrainingIndex:
    """The distinct training rows and their neighbour graph.

    Attributes
    ----------
    rows : ndarray of shape (n,)
        Their positions in the reference sample.
    points : ndarray of shape (n, at most 64)
    graph : Neighbors
        The 15 nearest others of each.
    typical_radius : float
        The median distance to the last of those.
    has_all_rows : bool
        False if so many repeats were left out that the rest have other frequencies.
    """

    def __init__(self, points: NDArray[np.float32], rows: NDArray[np.intp]) -> None:
        self.rows, self.points = rows, points[rows]
        self._search = ExactNeighbors(self.points)
        self.graph = self._search.kneighbors(N_NEIGHBORS)
        self.typical_radius = float(np.median(self.graph.distances[:, -1]))
        self.has_all_rows = len(rows) >= (1 - _MAX_REPEATS) * len(points)
        self._spacing = self.graph.distances[:, :N_NEAREST].mean(axis=1)
        self._isolations = np.sort(self._isolation(self.graph))

    @classmethod
    def of(cls, baseline: Baseline) -> Self | None:
        """None if there are too few distinct rows."""
        points = baseline.points_as_if_new()
        rows = np.flatnonzero(duplicate_rank(points) == 0)
        while len(rows) >= _MIN_ROWS:
            index = cls(points, rows)
            repeats = find_repeats(index.graph, _REPEAT_RADIUS * index.typical_radius)
            if repeats.mean() < _MAX_REPEATS:
                return index
            rows = rows[~repeats]
        return None

    def query(self, points: NDArray[np.float32]) -> Neighbors:
        """The 15 nearest training rows of each point."""
        if not len(points):
            return Neighbors(self.graph.indices[:0].astype(np.int16), self.graph.distances[:0])
        found = self._search.query(points, N_NEIGHBORS)
        return Neighbors(found.indices.astype(np.int16), found.distances)

    def isolation_rank(self, neighbors: Neighbors) -> float:
        """The share of training rows that are less isolated than the median of some new rows."""
        median = np.median(self._isolation(neighbors))
        return float(np.searchsorted(self._isolations, median) / len(self._isolations))

    def _isolation(self, neighbors: Neighbors) -> Floats:
        """The distance to the training rows, over that of the nearest ones, as in LOF."""
        usual = self._spacing[neighbors.indices[:, :N_NEAREST]].mean(axis=1)
        return neighbors.distances[:, :N_NEAREST].mean(axis=1) / np.maximum(usual, 1e-30)


def find_repeats(neighbors: Neighbors, radius: float | NDArray[np.floating]) -> NDArray[np.bool_]:
    """Which rows lie within `radius` of an earlier row."""
    earlier = neighbors.indices < np.arange(len(neighbors.indices))[:, None]
    return np.any(earlier & (neighbors.distances < radius), axis=1)
