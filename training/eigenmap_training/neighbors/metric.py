"""Neighbours in the model's metric, from a Euclidean search among the rows' points."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.errors import InputError
from eigenmap.metric import Metric
from eigenmap.neighbors import MIN_DISTANCE, ExactNeighbors, Neighbors, paired_distances, smallest_k
from eigenmap.rows import Matrix
from eigenmap_training.neighbors.search import nearest_neighbors, radius_graph
from eigenmap_training.runtime.threads import parallel_map

# For a metric that is not a function of the Euclidean distance. All pairs are compared if that
# takes up to this many operations, a few seconds. Otherwise the Euclidean neighbours are ranked by
# the metric: more candidates for each neighbour miss fewer, and take longer.
_MAX_EXACT_COST = 4e9
_SELECTION_COST = 16
_CANDIDATES_PER_NEIGHBOR = 5
_BLOCK_CELLS = 2**19
# A radius has no such shortcut, and its graph may hold every pair.
_MAX_RADIUS_ROWS = 10_000


def metric_neighbors(
    points: Matrix, pca: Tensor, k: int, metric: Metric, rng: np.random.Generator
) -> Neighbors:
    """The k nearest other rows of each of the `points`, with their true distances."""
    if metric.is_exact:
        found = nearest_neighbors(points, pca, k, rng)
        return Neighbors(found.indices, metric.from_euclidean(found.distances))
    n = points.shape[0]
    # The size of a sparse array is its number of stored values.
    row_size = 1 + points.size // n
    # Sparse rows are searched by brute force in any case.
    if sp.issparse(points) or n**2 * (row_size + _SELECTION_COST) <= _MAX_EXACT_COST:
        return ExactNeighbors(points, metric.name).kneighbors(k)
    n_candidates = min(n - 1, _CANDIDATES_PER_NEIGHBOR * k)
    candidates = nearest_neighbors(points, pca, n_candidates, rng).indices

    def true_distances(rows: NDArray[np.intp]) -> NDArray[np.floating]:
        heads, tails = rows.repeat(n_candidates), candidates[rows].ravel()
        return paired_distances(points[heads], points[tails], metric).reshape(-1, n_candidates)

    blocks = np.array_split(np.arange(n), min(n, 1 + candidates.size * row_size // _BLOCK_CELLS))
    distances = np.concatenate(parallel_map(true_distances, blocks))
    best = smallest_k(distances, k)
    return Neighbors(
        np.take_along_axis(candidates, best, 1), np.take_along_axis(distances, best, 1)
    )


def metric_radius_graph(points: Matrix, radius: float, metric: Metric) -> sp.csr_array:
    """The symmetric (n, n) graph of all distances up to `radius`."""
    if metric.is_exact:
        # The margin keeps rows at exactly this radius, which Hamming distances often are.
        graph = radius_graph(points, metric.to_euclidean(radius) * (1 + 1e-6))
        graph.data = metric.from_euclidean(graph.data).clip(MIN_DISTANCE)
        return graph
    if points.shape[0] > _MAX_RADIUS_ROWS:
        raise InputError(
            f'with metric="{metric.name}", radius is limited to {_MAX_RADIUS_ROWS:,} rows: '
            "use n_neighbors."
        )
    graph = ExactNeighbors(points, metric.name).radius_graph(radius).astype(np.float64)
    if not graph.nnz:
        raise InputError("no two rows are within radius of each other: choose a larger one.")
    return graph
