"""The scores in `quality_`, measured on rows that the landmarks were not fitted to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from eigenmap.neighbors import ExactNeighbors
from eigenmap.rows import Matrix
from eigenmap.scaling import row_norms
from eigenmap_training.metrics.distances import spearman
from eigenmap_training.metrics.neighborhoods import neighbor_recall

_N_NEIGHBORS = 15
_N_PAIRS = 4000
# In more dimensions a k-d tree is slower than brute force.
_MAX_TREE_WIDTH = 10
# A map is poor if under half of a row's neighbours are among the tenth of the map nearest to it.
_VICINITY = 0.1
_POOR_SHARE = 0.5
_VICINITY_QUERIES = 200
_VICINITY_ROWS = 1000


def fit_quality(
    points: Matrix,
    neighbors: NDArray[np.integer],
    embedding: NDArray[Any],
    test: NDArray[np.intp],
    test_embedding: NDArray[Any],
    rng: np.random.Generator,
    notes: list[str],
) -> dict[str, float]:
    """Score `test_embedding`, which embeds the rows `test` as if they were new.

    `points`, the indices of their `neighbors`, and `embedding` cover all rows.
    """
    true = neighbors[test, :_N_NEIGHBORS]
    k = true.shape[1]
    # A map in the user's units may be too large or too small to square in float32.
    center, scale = embedding.mean(0, np.float64), float(np.abs(embedding).max()) or 1
    Y, test_Y = ((each - center) / scale for each in (embedding, test_embedding))
    if Y.shape[1] <= _MAX_TREE_WIDTH:
        found = KDTree(Y).query(test_Y, k + 1)[1]
    else:
        found = ExactNeighbors(Y).query(test_Y, k + 1).indices
    # Drop each row itself from its neighbours, or else the farthest of them.
    order = np.argsort(found == test[:, None], axis=1, kind="stable")[:, :k]
    first, second = rng.integers(len(test), size=(2, _N_PAIRS))
    first, second = first[first != second], second[first != second]
    # In blocks, since the differences of all pairs of very wide rows would take gigabytes.
    blocks = np.array_split(np.arange(len(first)), 1 + len(first) * points.shape[1] // 2**24)
    distances = [row_norms(points[test[first[i]]] - points[test[second[i]]]) for i in blocks]
    notes += _poor_map_notes(true[:_VICINITY_QUERIES], Y, test_Y[:_VICINITY_QUERIES], rng)
    return {
        "neighbours_kept": neighbor_recall(true, np.take_along_axis(found, order, axis=1)),
        "distance_rank": spearman(
            np.concatenate(distances), row_norms(test_Y[first] - test_Y[second])
        ),
    }


def _poor_map_notes(
    true: NDArray[np.integer], Y: NDArray[Any], test_Y: NDArray[Any], rng: np.random.Generator
) -> Iterator[str]:
    if len(Y) * _VICINITY < 2 * true.shape[1]:
        return
    others = Y if len(Y) <= _VICINITY_ROWS else rng.choice(Y, _VICINITY_ROWS, replace=False)
    radii = [np.quantile(row_norms(others - y), _VICINITY) for y in test_Y]
    distances = np.linalg.norm(Y[true] - test_Y[:, None], axis=2)
    if (share := np.mean(distances <= np.array(radii)[:, None])) < _POOR_SHARE:
        yield (
            f"the map is poor: only {share:.0%} of a row's nearest neighbours lie anywhere near it "
            "on the map, so read little into where a row lands. The rows may have no structure "
            "that so few dimensions can show, or their columns may need another scale or metric."
        )
