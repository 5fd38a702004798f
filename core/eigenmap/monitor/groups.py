"""A local two-sample test that finds small groups of new rows.

The window is pooled with the stored training rows. A window row's evidence is the share of its 15
nearest neighbours that come from the window, as in Schilling's (1986) test, times the rank of its
distance to the training rows. Its statistic is the mean evidence of itself and those neighbours,
where training rows count as 0. The limit comes from labelling training rows as a window at random.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eigenmap.baseline import Baseline
from eigenmap.monitor.partition import MIN_MEMBERS, partition
from eigenmap.neighbors import ExactNeighbors, Neighbors, duplicate_rank, smallest_k
from eigenmap.scaling import squared_norms
from eigenmap.spectrum import Floats

N_NEIGHBORS = 15
MAX_GROUPS = 10

# The distance from a row to the training rows is the mean over this many of the nearest.
_NEAREST = 3
# With fewer distinct rows on either side there is no test.
_MIN_ROWS, _MIN_TRAINING_ROWS = 30, 100
# The share of ordinary windows that pass the limit by chance, and how many are simulated.
_FALSE_ALARMS, _PERMUTATIONS = 0.006, 500
# In a short window, this keeps three or four rows that are near each other from passing.
_MIN_LIMIT = 0.05
# Rows nearer to an earlier one than this share of the distance to the 15th training neighbour are
# repeats of it. The training rows are denser than a window, so less applies to them.
_REPEAT_RADIUS, _TRAINING_REPEAT_RADIUS = 0.2, 0.02
# Rows join a group from this share of the limit. Less gives more recall and less precision.
_MEMBER_LEVEL = 0.5
# Few training rows give a high limit, half of which ordinary rows reach. So a member's statistic
# is also within this much of the limit.
_MAX_MEMBER_GAP = 0.12
# A strong group raises the scores around it, so its rows also need this share of its highest.
_PEAK_LEVEL = 0.2
# The limit of a group that the previous test found is multiplied by this. For one of a known kind
# it is only brought back to 1, since chance groups in the same place would keep the alarm on.
_LOWERED_LIMIT = 0.35
# A group is of a known kind if it encloses this many training rows, and its median isolation is
# under this quantile of theirs.
_KNOWN_KIND = ((2, 0.55), (10, 0.8))
# The limit of such a group is multiplied by this. Most chance groups are of a known kind.
_KNOWN_KIND_LIMIT = 1.4
# The training rows are searched again without their repeats if they have more than this share.
_MAX_TRAINING_REPEATS = 0.05


@dataclass(frozen=True)
class Group:
    """`members` index the window, most typical first. `center` and `radius` are in PCA space.

    `known` says that the rows lie among training rows, and are no more isolated than those.
    """

    score: float
    members: NDArray[np.intp]
    center: NDArray[np.float32]
    radius: float
    known: bool

    def overlaps(self, other: "Group") -> bool:
        distance = np.linalg.norm(self.center - other.center)
        return bool(distance <= max(self.radius, other.radius))


class GroupTest:
    """The test for one model. Making it takes a neighbour search among the training rows."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline = baseline
        points = baseline.points_as_if_new()
        self._rows = np.flatnonzero(duplicate_rank(points) == 0)
        points = points[self._rows]
        self._index = self._graph = None
        while self._index is None and len(points) >= _MIN_TRAINING_ROWS:
            index = ExactNeighbors(points)
            graph = index.kneighbors(N_NEIGHBORS)
            self._typical = float(np.median(graph.distances[:, -1]))
            repeats = _repeats(graph, _TRAINING_REPEAT_RADIUS * self._typical)
            if repeats.mean() < _MAX_TRAINING_REPEATS:
                self._index, self._graph, self._points = index, graph, points
                self._density = graph.distances[:, :_NEAREST].mean(axis=1)
                self._isolations = np.sort(self._isolation(graph))
            else:
                points, self._rows = points[~repeats], self._rows[~repeats]
        self._permutation_limit = cache(self._permute)

    def nearest_rows(self) -> tuple[NDArray[np.intp], NDArray[np.intp]] | None:
        """The reference row behind each index of `training_neighbors`, and its nearest other one.

        None if repeats were left out, since the rest do not have the training rows' frequencies.
        """
        if self._graph is None or len(self._rows) < (1 - _MAX_TRAINING_REPEATS) * len(
            self._baseline.points
        ):
            return None
        return self._rows, self._rows[self._graph.indices[:, 0]]

    def training_neighbors(self, points: NDArray[np.float32]) -> Neighbors:
        """The 15 nearest training rows of each point; none if there are too few for a test."""
        if self._index is None or not len(points):
            shape = len(points), N_NEIGHBORS * (self._index is not None)
            return Neighbors(np.empty(shape, np.int16), np.empty(shape, np.float32))
        found = self._index.query(points, N_NEIGHBORS)
        return Neighbors(found.indices.astype(np.int16), found.distances)

    def find(
        self,
        points: NDArray[np.float32],
        sketch: Callable[[NDArray[np.intp]], NDArray[np.float32]],
        training: Neighbors,
        stride: int = 1,
        ongoing: Sequence[Group] = (),
    ) -> list[Group]:
        """The strongest groups, whether or not they pass the limit, strongest first.

        `sketch` gives the scaled rows at some positions. Only every `stride`-th distinct row
        counts as evidence. `ongoing` are the groups above their limit at the previous test.
        """
        tested = np.flatnonzero(duplicate_rank(points) == 0)[::-stride][::-1]
        if self._index is None or len(tested) < _MIN_ROWS:
            return []
        index = ExactNeighbors(points[tested])
        own, distances = index.kneighbors(N_NEIGHBORS), training.distances[tested]
        radius = _REPEAT_RADIUS * np.minimum(distances[:, -1:], self._typical)
        repeats = _repeats(own, radius)
        pooled = np.hstack([distances, np.where(repeats[own.indices], np.inf, own.distances)])
        sources = np.hstack([np.full(distances.shape, -1), own.indices])
        neighbors = np.take_along_axis(sources, smallest_k(pooled, N_NEIGHBORS), axis=1)
        neighbors[repeats] = -1
        remoteness = distances[:, :_NEAREST].mean(axis=1)
        limit = self._limit(len(tested))
        scores = _statistic(neighbors, remoteness) / limit

        level = max(_MEMBER_LEVEL, 1 - _MAX_MEMBER_GAP / limit)
        candidates = np.flatnonzero(scores > level * min(scores.max(), 1))
        parts = partition(sketch(tested[candidates]), remoteness[candidates], self._baseline)
        groups: list[Group] = []
        cores = sorted((candidates[part] for part in parts), key=lambda core: -scores[core].max())
        for core in cores[:MAX_GROUPS]:
            if groups:
                scores = _statistic(neighbors, remoteness) / limit
            peak = float(scores[core].max())
            members = core[scores[core] >= _PEAK_LEVEL * peak]
            groups.append(self._group(peak, tested[members], points, training, ongoing))
            # A weaker group must pass the limit without the help of this one's rows.
            neighbors[np.isin(neighbors, core)] = -1
        groups.sort(key=lambda group: -group.score)
        untested = np.setdiff1d(np.arange(len(points)), tested[~repeats])
        if not len(untested) or not groups or groups[0].score <= 1:
            return groups
        kept = tested[~repeats]
        nearest = ExactNeighbors(points[kept]).query(points[untested], 1)
        close = nearest.distances[:, 0] <= training.distances[untested, _NEAREST - 1]
        return [
            _extended(group, untested[close], kept[nearest.indices[close, 0]]) for group in groups
        ]

    def _group(
        self,
        score: float,
        rows: NDArray[np.intp],
        points: NDArray[np.float32],
        training: Neighbors,
        ongoing: Sequence[Group],
    ) -> Group:
        center = np.median(points[rows], axis=0)
        spread = np.linalg.norm(points[rows] - center, axis=1)
        isolation = self._isolation(Neighbors(training.indices[rows], training.distances[rows]))
        rank = np.searchsorted(self._isolations, np.median(isolation)) / len(self._isolations)
        radius = float(np.median(spread))
        enclosed = np.count_nonzero(squared_norms(self._points - center) < radius**2)
        known = any(enclosed >= count and rank < quantile for count, quantile in _KNOWN_KIND)
        group = Group(
            score / _KNOWN_KIND_LIMIT if known else score,
            rows[spread.argsort()],
            center,
            radius,
            known,
        )
        if any(group.overlaps(earlier) for earlier in ongoing):
            return replace(group, score=score if known else score / _LOWERED_LIMIT)
        return group

    def _isolation(self, training: Neighbors) -> Floats:
        """The distance to the training rows, over that of the nearest ones, as in LOF."""
        usual = self._density[training.indices[:, :_NEAREST]].mean(axis=1)
        return training.distances[:, :_NEAREST].mean(axis=1) / np.maximum(usual, 1e-30)

    def _limit(self, n_rows: int) -> float:
        """Interpolated between the limits of windows of 1,000 times a power of two rows."""
        octave = np.log2(n_rows / 1000)
        if abs(octave - round(octave)) < 0.01:
            return self._permutation_limit(round(octave))
        lower = int(np.floor(octave))
        below, above = self._permutation_limit(lower), self._permutation_limit(lower + 1)
        return float(below * (above / below) ** (octave - lower))

    def _permute(self, octave: int) -> float:
        assert self._graph is not None
        indices, distances = self._graph.indices, self._graph.distances
        n_rows, total = 1000 * 2.0**octave, len(indices)
        size = max(MIN_MEMBERS, round(total * n_rows / (n_rows + total)))
        rng, largest = np.random.default_rng(0), []
        for _ in range(_PERMUTATIONS):
            window = rng.choice(total, size, replace=False)
            position = np.full(total, -1)
            position[window] = np.arange(size)
            neighbors, near = position[indices[window]], distances[window]
            outside = np.sort(np.where(neighbors < 0, near, near[:, -1:]), axis=1)
            largest.append(_statistic(neighbors, outside[:, :_NEAREST].mean(axis=1)).max())
        # An exponential fitted to the top tenth is steadier than the empirical quantile.
        tail = np.sort(largest)[-_PERMUTATIONS // 10 :]
        limit = tail[0] + (tail[1:] - tail[0]).mean() * np.log(0.1 / _FALSE_ALARMS)
        return max(float(limit), _MIN_LIMIT)


def _statistic(neighbors: NDArray[np.integer], remoteness: NDArray[np.floating]) -> Floats:
    """`neighbors` are positions in the window, with -1 for a training row."""
    ranks = np.empty(len(remoteness))
    ranks[remoteness.argsort()] = np.arange(1, len(ranks) + 1) / len(ranks)
    evidence = ranks * np.count_nonzero(neighbors >= 0, axis=1) / N_NEIGHBORS
    return (evidence + np.append(evidence, 0)[neighbors].sum(axis=1)) / (N_NEIGHBORS + 1)


def _repeats(neighbors: Neighbors, radius: float | NDArray[np.floating]) -> NDArray[np.bool_]:
    """Which rows lie within `radius` of an earlier row."""
    earlier = neighbors.indices < np.arange(len(neighbors.indices))[:, None]
    return np.any(earlier & (neighbors.distances < radius), axis=1)


def _extended(group: Group, rows: NDArray[np.intp], nearest: NDArray[np.intp]) -> Group:
    """`group` with those of `rows` whose `nearest` tested row is a member."""
    return replace(group, members=np.r_[group.members, rows[np.isin(nearest, group.members)]])
