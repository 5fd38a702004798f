"""Landmarks: a bounded set of points that represents the training rows in PCA space."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap_training.neighbors.brute_force import (
    nearest,
    needs_float64,
    search_keys,
    search_queries,
)
from eigenmap_training.neighbors.kmeans import k_means
from eigenmap_training.neighbors.search import SELECTION_COST
from eigenmap_training.neighbors.selection import group_size, top_k
from eigenmap_training.preprocessing.projection import N_COMPONENTS
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import subsample

# Novelty and the local linear map use the 8 nearest landmarks. Their weights reach zero at the 9th.
N_NEAREST = 9
# The multiply-adds that searching k-means landmarks may cost for one row: 3,072 at full width.
_SEARCH_COST = 3072 * 128
_K_MEANS_ITERATIONS = 3
_SPACING_LANDMARKS = 256
# The embedding's spread in k-means, over the rows'. More keeps more neighbours, and fewer classes.
_EMBEDDING_WEIGHT = 4.0
# Jitter, as a share of the landmarks' spacing. Without it, integer rows are equidistant from many
# landmarks, and rounding decides which are the nearest.
_JITTER = 0.01


class NearestLandmarks(NamedTuple):
    """The k nearest landmarks of each of n rows, nearest first.

    `indices` has the shape (k, n). `offsets` (k, n, n_pca_components) run from each landmark to the
    row, and `distances` (k, n) are their norms.
    """

    indices: Tensor
    offsets: Tensor
    distances: Tensor

    def by_row(self) -> "NearestLandmarks":
        """The `N_NEAREST` nearest, with the first two axes swapped."""
        return NearestLandmarks(*(each[:N_NEAREST].transpose(0, 1) for each in self))


class Landmarks(nn.Module):
    """Maps PCA coordinates (n, n_pca_components) to their k `NearestLandmarks`."""

    centers: Tensor

    def __init__(self, centers: Tensor, rng: np.random.Generator, k: int = N_NEAREST) -> None:
        super().__init__()
        self._k = min(k, len(centers))
        self._group = group_size(len(centers), self._k)
        subset = subsample(centers, _SPACING_LANDMARKS, rng)
        offsets = centers[nearest(subset, centers, min(self._k, N_NEAREST))] - subset[:, None]
        self.needs_float64 = bool(needs_float64(subset, offsets[:, -1]).float().mean() > 0.02)
        spacings = to_numpy(offsets[:, 1].norm(dim=1))
        self.register_buffer("centers", _jittered(centers, spacings, rng))

    def forward(self, pca: Tensor) -> NearestLandmarks:
        is_traced = torch.jit.is_tracing()
        indices = (self._search(pca) if is_traced else nearest(pca, self.centers, self._k)).T
        offsets = pca - self.centers[indices]
        return NearestLandmarks(indices, offsets, torch.linalg.vector_norm(offsets, dim=2))

    def _search(self, pca: Tensor) -> Tensor:
        """`nearest` as one product, since an ONNX graph has no loop over cache-sized blocks."""
        dtype = torch.float64 if self.needs_float64 else torch.float32
        # Deriving the keys here stores each centre only once. A runtime folds them when it loads.
        keys = search_keys(self.centers.to(dtype), self._group)
        similarity = search_queries(pca).to(dtype) @ keys.T
        return top_k(similarity, self._k, self._group)

    def squared_distances(self, pca: Tensor) -> Tensor:
        """The squared distance of each row to its nearest landmark."""
        return (pca - self.centers[nearest(pca, self.centers, 2)[:, 0]]).square().sum(1)


def k_means_landmarks(pca: Tensor, n_features: int, rng: np.random.Generator) -> Tensor:
    """Centres for a table with too many rows to keep. A narrower table gets more of them."""
    count = _SEARCH_COST // (min(n_features, N_COMPONENTS) + SELECTION_COST) // 64 * 64
    return k_means(pca, count, _K_MEANS_ITERATIONS, rng)


def append_embedding(pca: Tensor, embedding: Tensor) -> Tensor:
    """Points for k-means, whose cells then rarely span two parts of the map.

    In many dimensions plain cells mix rows that lie far apart on the map, and blur its detail.
    """
    centered = embedding - embedding.mean(0)
    gain = _EMBEDDING_WEIGHT * pca.norm(dim=1).median() / centered.norm(dim=1).mean().clamp(1e-30)
    return torch.cat([pca, gain * centered], 1)


def _jittered(centers: Tensor, spacings: NDArray[np.float32], rng: np.random.Generator) -> Tensor:
    """Add jitter. Also round to float16, which halves the file, if that error is comparable."""
    spacing = float(np.quantile(spacings[spacings > 0], 0.1)) if spacings.any() else 1e-3
    noise = to_tensor(rng.standard_normal(centers.shape, np.float32), centers.device)
    jittered = centers + noise * (_JITTER * spacing / centers.shape[1] ** 0.5)
    rounded = jittered.half().float()
    return rounded if (rounded - jittered).norm(dim=1).max() < 5 * _JITTER * spacing else jittered
