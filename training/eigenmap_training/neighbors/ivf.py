"""Approximate neighbours from an inverted file (IVF) index.

k-means on the PCA coordinates defines the lists. Each point is stored in its `n_lists_per_point`
nearest lists, and searches only the nearest one, with exact distances. Faiss's IVF index is slower,
and PyNNDescent compiles for longer than most fits take (`benchmarks.libraries`).
"""

import math

import numpy as np
import torch
from torch import Tensor

from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.kmeans import k_means
from eigenmap_training.runtime.devices import to_numpy
from eigenmap_training.runtime.sampling import sample_indices, subsample
from eigenmap_training.runtime.threads import parallel_map

# The share of the true neighbours to find, as estimated from a sample of queries.
_TARGET_RECALL = 0.975
_RECALL_QUERIES = 200
_POINTS_PER_LIST = 256
_MAX_LISTS = 2048


def fit_lists(points: Tensor, pca: Tensor, k: int, rng: np.random.Generator) -> tuple[Tensor, int]:
    """The lists' centres, and the `n_lists_per_point` that reaches the target recall."""
    n_lists = min(_MAX_LISTS, math.ceil(len(points) / _POINTS_PER_LIST))
    centers = k_means(subsample(pca, 32 * n_lists, rng), n_lists, 4, rng)
    queries = sample_indices(len(points), _RECALL_QUERIES, rng)
    true = nearest(points[queries], points, k)
    searched = nearest(pca[queries], centers, 1).repeat_interleave(k, 0)
    distances = torch.cdist(pca[true.flatten()], centers)
    ranks = to_numpy((distances <= distances.gather(1, searched)).sum(1))
    return centers, min(n_lists, max(3, int(np.quantile(ranks, _TARGET_RECALL, method="higher"))))


def search_lists(points: Tensor, assignments: Tensor, k: int) -> Tensor:
    """The (n, k) nearest points found. Point i is stored in the lists `assignments[i]`."""
    n_lists, n_lists_per_point = int(assignments.max()) + 1, assignments.shape[1]
    queries_of = _positions_by_value(assignments[:, 0], n_lists)
    entries_of = _positions_by_value(assignments.flatten(), n_lists)
    indices = assignments.new_empty(len(points), k)

    def search(index: int) -> None:
        queries, members = queries_of[index], entries_of[index] // n_lists_per_point
        if len(members) < k:
            members = torch.arange(len(points), device=points.device)
        center = points[queries].mean(0)
        candidates = points.index_select(0, members).sub_(center)
        indices[queries] = members[nearest(points[queries] - center, candidates, k)]

    parallel_map(search, (index for index in range(n_lists) if len(queries_of[index])))
    return indices


def _positions_by_value(values: Tensor, n_values: int) -> tuple[Tensor, ...]:
    sizes = torch.bincount(values, minlength=n_values).tolist()
    return values.short().argsort(stable=True).split(sizes)
