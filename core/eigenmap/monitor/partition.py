"""Divide a set of suspicious rows into coherent groups, leaving out scattered outliers."""

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist, squareform

from eigenmap.baseline import SPACING_NEIGHBOR, Baseline
from eigenmap.neighbors import ExactNeighbors, smallest_k

MIN_MEMBERS = 5

# The clustering takes time quadratic in this. Further rows join the group that they are near.
_CLUSTERED_ROWS = 400
# Two branches are one group unless they are this much farther apart than the larger one's rows.
# In many dimensions, all distances within one cluster are nearly equal.
_MIN_CONTRAST = 1.06
# Two branches are separate groups if fewer of the smaller one's neighbours than this share are in
# the other. More separates related topics more often, and splits more single ones.
_MAX_CROSSING_SHARE = 0.2
# Smaller branches have too few neighbours of their own for that test, and split by distance alone.
_MIN_TESTED_BRANCH = 12
# In units of a row's distance to the training rows: the spacing that makes remote rows a group
# although they are sparse, and the distance from which a row still joins a group.
_REMOTE_SPACING, _JOINING_DISTANCE = 0.5, 1.5
# A group may be as wide as this quantile of the distances within the model's clusters, up to this
# many times the spacing. Less splits a new class into its variants.
_WIDTH_QUANTILE, _MAX_WIDTH, _WIDTH_ROWS = 0.75, 2, 600


def cluster_width(baseline: Baseline, clusters: NDArray[np.integer] | None) -> float:
    """How far apart two rows of one kind can be, from the `clusters` of the baseline's points."""
    if clusters is None:
        return 0.0
    rows = np.random.default_rng(0).permutation(len(clusters))[:_WIDTH_ROWS]
    within = pdist(baseline.points[rows])[pdist(clusters[rows, None]) == 0]
    if not len(within):
        return 0.0
    return min(float(np.quantile(within, _WIDTH_QUANTILE)), _MAX_WIDTH * baseline.spacing)


def partition(
    sketches: NDArray[np.float32],
    remoteness: NDArray[np.floating],
    baseline: Baseline,
    width: float,
) -> list[NDArray[np.intp]]:
    """The positions of each group's rows, by average linkage.

    `remoteness` is each row's distance to the training rows, and `width` is `cluster_width`. This
    works on sketches because a PCA of the training rows projects unrelated new rows near to each
    other.
    """
    if (n := len(sketches)) < MIN_MEMBERS:
        return []
    chosen = np.linspace(0, n - 1, min(n, _CLUSTERED_ROWS)).astype(int)
    distances = ExactNeighbors(sketches[chosen]).distances(sketches)
    distances[chosen, np.arange(len(chosen))] = np.inf
    # Remote rows spread with their distance, as those of a failing sensor do.
    remote = _REMOTE_SPACING * float(np.median(remoteness))
    separation = max(baseline.separation, width, remote)

    coherent = (baseline.spacing + baseline.separation) / 2
    labels, nearest = np.full(n, -1), np.maximum(coherent, _JOINING_DISTANCE * remoteness)
    for label, branch in enumerate(_clusters(distances[chosen], separation)):
        rows = chosen[branch]
        gaps = np.sort(distances[:, branch], axis=1)[:, SPACING_NEIGHBOR - 1]
        if np.median(gaps[rows]) > max(coherent, _REMOTE_SPACING * np.median(remoteness[rows])):
            continue
        labels[gaps < nearest] = label
        nearest = np.minimum(nearest, gaps)
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0]))
    return [group for group in groups if len(group) >= MIN_MEMBERS]


def _clusters(distances: NDArray[np.floating], separation: float) -> list[list[int]]:
    """Follow the merges of average linkage, and refuse those that join distinct clusters."""
    merges = linkage(squareform(distances, checks=False), "average")
    branches: list[list[list[int]]] = [[[row]] for row in range(len(distances))]
    for left, right, height, _ in merges.tolist():
        parts = sorted(branches[int(left)] + branches[int(right)], key=len)
        if len(parts) == 2 and (height <= separation or not _are_distinct(parts, distances)):
            branches.append([parts[0] + parts[1]])
        else:
            branches.append([part for part in parts if len(part) >= MIN_MEMBERS])
    return [part for part in branches[-1] if len(part) >= MIN_MEMBERS]


def _are_distinct(parts: list[list[int]], distances: NDArray[np.floating]) -> bool:
    small, large = parts
    if len(large) == 1:
        return False
    within = distances[np.ix_(large, large)]
    if distances[np.ix_(small, large)].mean() < _MIN_CONTRAST * within[np.isfinite(within)].mean():
        return False
    if len(small) < _MIN_TESTED_BRANCH:
        return True
    # The neighbourhood grows with the branch, so that the test does not depend on its size.
    neighbors = smallest_k(distances[np.ix_(small, small + large)], max(4, len(small) // 4))
    return bool(np.mean(neighbors >= len(small)) < _MAX_CROSSING_SHARE)
