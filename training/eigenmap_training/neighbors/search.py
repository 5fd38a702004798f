"""The neighbours of every training row, by the search that is fastest for the table's shape."""

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from scipy.spatial import KDTree
from torch import Tensor

from eigenmap.errors import InputError
from eigenmap.neighbors import MIN_DISTANCE, Neighbors
from eigenmap.rows import Matrix
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.ivf import fit_lists, search_lists
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.threads import n_threads, parallel_map

# A k-d tree beats brute force only in few dimensions.
_MAX_TREE_COLUMNS = 8
# Costs are in multiply-adds. Selecting the k best adds about this many for each pair.
SELECTION_COST = 64
# A brute-force search that takes about a second.
_MAX_BRUTE_FORCE_COST = {"cpu": 7e10, "cuda": 1e13}
# The time of NN-descent for each row, and to compile, as the equivalent brute-force cost.
_NN_DESCENT_ROW_COST = {"cpu": 8e6, "cuda": 1e9}
_NN_DESCENT_START_COST = 2e12
# Candidates beyond k, to allow for the row itself and for rounding.
_EXTRA_CANDIDATES = 3
_RERANK_BLOCK_SIZE = {"cpu": 2**18, "cuda": 2**26}
# More edges would take gigabytes, and such a graph is too coarse to be useful.
_MAX_RADIUS_EDGES = 10**8
_RADIUS_TRIAL_ROWS = 200


def nearest_neighbors(points: Matrix, pca: Tensor, k: int, rng: np.random.Generator) -> Neighbors:
    """The k nearest other rows of each of the float32 `points`, with exact Euclidean distances.

    `pca`, the points' PCA coordinates, only guides the approximate search of a large table.
    """
    if sp.issparse(points):
        from sklearn.neighbors import NearestNeighbors

        index = NearestNeighbors(n_neighbors=k, n_jobs=n_threads()).fit(points)
        distances, indices = index.kneighbors()
    else:
        dense = to_tensor(points, pca.device)
        indices, distances = _rerank(dense, _candidates(dense, pca, k, rng), k)
    return Neighbors(indices, distances)


def radius_graph(points: Matrix, radius: float) -> sp.csr_array:
    """The symmetric (n, n) graph of all Euclidean distances up to `radius`."""
    from sklearn.neighbors import NearestNeighbors

    n = points.shape[0]
    index = NearestNeighbors(radius=radius).fit(points)
    trial = index.radius_neighbors_graph(points[:: 1 + n // _RADIUS_TRIAL_ROWS])
    if (degree := trial.nnz / trial.shape[0]) * n > _MAX_RADIUS_EDGES:
        raise InputError(
            f"radius joins each row to about {degree:,.0f} others, which passes the limit of "
            f"{_MAX_RADIUS_EDGES:,} edges: choose a smaller one."
        )
    graph = sp.csr_array(index.radius_neighbors_graph(mode="distance"), dtype=np.float64)
    if not graph.nnz:
        raise InputError("no two rows are within radius of each other: choose a larger one.")
    graph.data = graph.data.clip(MIN_DISTANCE)
    return graph.maximum(graph.T)


def _candidates(points: Tensor, pca: Tensor, k: int, rng: np.random.Generator) -> Tensor:
    """For each point, a few more than k indices that include its neighbours, and maybe -1."""
    (n, width), device = points.shape, points.device
    if width <= _MAX_TREE_COLUMNS:
        array = to_numpy(points)
        return to_tensor(KDTree(array).query(array, k + 1, workers=n_threads())[1], device)
    k = min(k + _EXTRA_CANDIDATES, n)
    brute_force_cost = n**2 * (width + SELECTION_COST)
    if brute_force_cost <= _MAX_BRUTE_FORCE_COST[device.type]:
        centered = points - points.mean(0)
        return nearest(centered, centered, k)
    centers, n_lists_per_point = fit_lists(points, pca, k, rng)
    ivf_cost = brute_force_cost * n_lists_per_point / len(centers)
    if ivf_cost > _NN_DESCENT_START_COST + n * _NN_DESCENT_ROW_COST[device.type]:
        return to_tensor(_nn_descent(to_numpy(points), 2 * k, rng), device)
    return search_lists(points, nearest(pca, centers, n_lists_per_point), k)


def _nn_descent(points: NDArray[np.float32], k: int, rng: np.random.Generator) -> NDArray:
    from numba import get_num_threads
    from pynndescent import NNDescent

    seed, n_jobs = int(rng.integers(2**31)), min(n_threads(), get_num_threads())
    return NNDescent(points, n_neighbors=k, random_state=seed, n_jobs=n_jobs).neighbor_graph[0]


def _rerank(points: Tensor, candidates: Tensor, k: int) -> tuple[NDArray, NDArray]:
    """The indices and exact distances of each point's k nearest candidates, other than itself."""
    n, width = points.shape
    block = max(1, _RERANK_BLOCK_SIZE[points.device.type] // (candidates.shape[1] * width))
    indices, distances = points.new_empty(n, k, dtype=torch.int32), points.new_empty(n, k)

    def rerank_block(rows: Tensor) -> None:
        others = candidates[rows]
        gathered = torch.nn.functional.embedding(others.clamp(min=0), points)
        norms = torch.linalg.vector_norm(gathered.sub_(points[rows, None]), dim=2)
        norms.masked_fill_((others == rows[:, None]) | (others < 0), torch.inf)
        best = norms.topk(k, largest=False)
        indices[rows], distances[rows] = others.gather(1, best.indices).int(), best.values

    parallel_map(rerank_block, torch.arange(n, device=points.device).split(block))
    return to_numpy(indices), to_numpy(distances)
