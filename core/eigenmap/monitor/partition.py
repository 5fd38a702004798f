"""Divide a set of suspicious rows into coherent groups, leaving out scattered outliers."""

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import ClusterNode, linkage, to_tree
from scipy.spatial.distance import squareform

from eigenmap.baseline import SPACING_NEIGHBOR, Baseline
from eigenmap.neighbors import ExactNeighbors, smallest_k

MIN_MEMBERS = 5

# The clustering takes time quadratic in this. Further rows join the group that they are near.
_CLUSTERED_ROWS = 400
# Two branches are separate groups if fewer of the smaller one's neighbours than this share are in
# the other. More separates related topics more often, and splits more single ones.
_MAX_CROSSING_SHARE = 0.2
# Smaller branches have too few neighbours of their own for that test, and split by distance alone.
_MIN_TESTED_BRANCH = 12
# In units of a row's distance to the training rows: the spacing that makes remote rows a group
# although they are sparse, and the distance from which a row still joins a group.
_REMOTE_SPACING, _JOINING_DISTANCE = 0.5, 1.5


def partition(
    sketches: NDArray[np.float32], remoteness: NDArray[np.floating], baseline: Baseline
) -> list[NDArray[np.intp]]:
    """The positions of each group's rows, by average linkage.

    `remoteness` is each row's distance to the training rows. This works on sketches because a PCA
    of the training rows projects unrelated new rows near to each other.
    """
    if (n := len(sketches)) < MIN_MEMBERS:
        return []
    chosen = np.linspace(0, n - 1, min(n, _CLUSTERED_ROWS)).astype(int)
    blocks = ExactNeighbors(sketches[chosen]).distance_blocks()
    distances = np.vstack([block for _, block in blocks])
    tree = to_tree(linkage(squareform(distances, checks=False), "average"))
    # Remote rows spread with their distance, as those of a failing sensor do.
    remote = _REMOTE_SPACING * float(np.median(remoteness))
    separation = max(baseline.separation, baseline.spacing, remote)

    labels, nearest = np.full(n, -1), np.maximum(baseline.spacing, _JOINING_DISTANCE * remoteness)
    for label, branch in enumerate(_branches(tree, distances, separation)):
        rows = chosen[branch]
        index = ExactNeighbors(sketches[rows])
        spacing = np.median(index.kneighbors(SPACING_NEIGHBOR).distances[:, -1])
        if spacing > max(baseline.spacing, _REMOTE_SPACING * np.median(remoteness[rows])):
            continue
        gaps = index.query(sketches, SPACING_NEIGHBOR).distances[:, -1]
        labels[gaps < nearest] = label
        nearest = np.minimum(nearest, gaps)
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0]))
    return [group for group in groups if len(group) >= MIN_MEMBERS]


def _branches(root: ClusterNode, distances: NDArray[np.floating], height: float) -> list[list[int]]:
    """Split from the top while the two sides are far apart and rarely each other's neighbours."""
    pending, found = [root], []
    while pending:
        node = pending.pop()
        if node.count < MIN_MEMBERS:
            continue
        small, large = sorted([node.left, node.right], key=lambda child: child.count)
        if node.dist > height and _is_separate(small, large, distances):
            pending += [small, large]
        else:
            found.append(node.pre_order())
    return found


def _is_separate(small: ClusterNode, large: ClusterNode, distances: NDArray[np.floating]) -> bool:
    if small.count < _MIN_TESTED_BRANCH:
        return True
    own = small.pre_order()
    # The neighbourhood grows with the branch, so that the test does not depend on its size.
    neighbors = smallest_k(distances[np.ix_(own, own + large.pre_order())], max(4, len(own) // 4))
    return bool(np.mean(neighbors >= len(own)) < _MAX_CROSSING_SHARE)
