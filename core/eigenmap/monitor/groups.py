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
from eigenmap.monitor.partition import MIN_MEMBERS, cluster_width, partition
from eigenmap.monitor.training_index import N_NEAREST, N_NEIGHBORS, TrainingIndex, find_repeats
from eigenmap.neighbors import ExactNeighbors, Neighbors, duplicate_rank, smallest_k
from eigenmap.scaling import squared_norms
from eigenmap.spectrum import Floats

MAX_GROUPS = 10

# With fewer distinct rows in the window there is no test.
_MIN_ROWS = 30
# The share of ordinary windows that pass the limit by chance, and how many are simulated.
_FALSE_ALARMS, _PERMUTATIONS = 0.006, 500
# In a short window, this keeps three or four rows that are near each other from passing.
_MIN_LIMIT = 0.05
# Rows nearer to an earlier one than this share of the distance to the 15th training neighbour are
# repeats of it.
_REPEAT_RADIUS = 0.2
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
    """The test for one model. `clusters` are those of the baseline's points, if it has any."""

    def __init__(
        self, baseline: Baseline, index: TrainingIndex, clusters: NDArray[np.integer] | None
    ) -> None:
        self._baseline, self._index = baseline, index
        self._width = cluster_width(baseline, clusters)
        self._permutation_limit = cache(self._permute)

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
        if len(tested) < _MIN_ROWS:
            return []
        distances = training.distances[tested]
        neighbors, repeats = self._pooled_neighbors(points[tested], distances)
        remoteness = distances[:, :N_NEAREST].mean(axis=1)
        limit = self._limit(len(tested))
        scores = _statistic(neighbors, remoteness) / limit

        level = max(_MEMBER_LEVEL, 1 - _MAX_MEMBER_GAP / limit)
        candidates = np.flatnonzero(scores > level * min(scores.max(), 1))
        sketches = sketch(tested[candidates])
        parts = partition(sketches, remoteness[candidates], self._baseline, self._width)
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
        close = nearest.distances[:, 0] <= training.distances[untested, N_NEAREST - 1]
        return [
            _extended(group, untested[close], kept[nearest.indices[close, 0]]) for group in groups
        ]

    def _pooled_neighbors(
        self, points: NDArray[np.float32], to_training: NDArray[np.floating]
    ) -> tuple[NDArray[np.integer], NDArray[np.bool_]]:
        """Each point's neighbours, with -1 for a training row, and which points are repeats."""
        own = ExactNeighbors(points).kneighbors(N_NEIGHBORS)
        radius = _REPEAT_RADIUS * np.minimum(to_training[:, -1:], self._index.typical_radius)
        repeats = find_repeats(own, radius)
        distances = np.hstack([to_training, np.where(repeats[own.indices], np.inf, own.distances)])
        sources = np.hstack([np.full(to_training.shape, -1), own.indices])
        neighbors = np.take_along_axis(sources, smallest_k(distances, N_NEIGHBORS), axis=1)
        neighbors[repeats] = -1
        return neighbors, repeats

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
        rank = self._index.isolation_rank(
            Neighbors(training.indices[rows], training.distances[rows])
        )
        radius = float(np.median(spread))
        enclosed = np.count_nonzero(squared_norms(self._index.points - center) < radius**2)
        known = any(enclosed >= count and rank < quantile for count, quantile in _KNOWN_KIND)
        group = Group(score, rows[spread.argsort()], center, radius, known)
        if any(group.overlaps(earlier) for earlier in ongoing):
            return group if known else replace(group, score=score / _LOWERED_LIMIT)
        return replace(group, score=score / _KNOWN_KIND_LIMIT) if known else group

    def _limit(self, n_rows: int) -> float:
        """Interpolated between the limits of windows of 1,000 times a power of two rows."""
        octave = np.log2(n_rows / 1000)
        if abs(octave - round(octave)) < 0.01:
            return self._permutation_limit(round(octave))
        lower = int(np.floor(octave))
        below, above = self._permutation_limit(lower), self._permutation_limit(lower + 1)
        return float(below * (above / below) ** (octave - lower))

    def _permute(self, octave: int) -> float:
        indices, distances = self._index.graph.indices, self._index.graph.distances
        n_rows, total = 1000 * 2.0**octave, len(indices)
        size = max(MIN_MEMBERS, round(total * n_rows / (n_rows + total)))
        rng, largest = np.random.default_rng(0), []
        for _ in range(_PERMUTATIONS):
            window = rng.choice(total, size, replace=False)
            position = np.full(total, -1)
            position[window] = np.arange(size)
            neighbors, near = position[indices[window]], distances[window]
            outside = np.sort(np.where(neighbors < 0, near, near[:, -1:]), axis=1)
            largest.append(_statistic(neighbors, outside[:, :N_NEAREST].mean(axis=1)).max())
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


def _extended(group: Group, rows: NDArray[np.intp], nearest: NDArray[np.intp]) -> Group:
    """`group` with those of `rows` whose `nearest` tested row is a member."""
    return replace(group, members=np.r_[group.members, rows[np.isin(nearest, group.members)]])
