"""Lloyd's k-means, for the few iterations that landmarks and IVF lists need.

Unlike scikit-learn's it runs on a GPU, and on a CPU it is no slower (`benchmarks.libraries`).
"""

import numpy as np
import torch
from torch import Tensor

from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.runtime.sampling import subsample


def k_means(points: Tensor, n_clusters: int, n_iter: int, rng: np.random.Generator) -> Tensor:
    """The centres after `n_iter` iterations, starting from random points."""
    centers = subsample(points, n_clusters, rng)
    for _ in range(n_iter):
        centers = lloyd_step(centers, points)
    return centers


def lloyd_step(centers: Tensor, points: Tensor) -> Tensor:
    """Move each centre to the mean of the points nearest to it. One without points stays."""
    return cluster_means(centers, points, nearest(points, centers, 1)[:, 0])


def cluster_means(centers: Tensor, points: Tensor, labels: Tensor) -> Tensor:
    """The mean of the points with each label, or the row of `centers` for a label without any."""
    sizes = torch.bincount(labels, minlength=len(centers)).clamp(min=1)
    sums, offsets = torch.zeros_like(centers), points - centers[labels]
    # The deterministic way to sum differs between devices.
    if labels.is_cuda:
        sums.index_put_((labels,), offsets, accumulate=True)
    else:
        sums.index_add_(0, labels, offsets)
    return centers + sums / sizes[:, None]
