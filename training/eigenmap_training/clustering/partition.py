"""Clusters of the training rows: HDBSCAN on the map, corrected in the rows' own space."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from sklearn.cluster import HDBSCAN
from torch import Tensor

from eigenmap.spectrum import Floats
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.kmeans import cluster_means, lloyd_step
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import subsample

# HDBSCAN's time is quadratic in its rows. With these, a cluster needs 0.3% of a large table.
_MAX_ROWS = 5000
_MIN_CLUSTER_SIZE = 15
_MIN_SAMPLES = 5
_LLOYD_STEPS = 2
# Clusters touch if they cut this share of the graph's edges. They are compact if k-means steps
# cut at most this many times as many. Topics of texts are both; digits and images are not compact.
_MIN_CUT_SHARE = 0.05
_MAX_CUT_GROWTH = 1.45
# Such clusters are rebuilt from this many k-means cells each. The resolution of modularity, for
# each cluster that HDBSCAN found, is set to give about as many clusters again.
_CELLS_PER_CLUSTER = 3
_RESOLUTION_PER_CLUSTER = 0.08
# From this intrinsic dimension, clusters can be so crowded on the map that it shows no gaps.
# HDBSCAN's leaves are then kept if, once refined, they cut less than this share of the edges.
_MIN_CROWDED_DIMENSION = 3.5
_MAX_CUT_SHARE = 0.27
# Two clusters are merged if they share this much of the smaller one's edge weight.
_MERGE_SHARE = 0.14


def find_clusters(
    sample: TrainingSample, embedding: NDArray[np.float32], rng: np.random.Generator
) -> NDArray[np.intp]:
    """A label from 0 for each row of the sample, given the sample's embedding.

    Where clusters touch, an embedding splits some and merges others. If they are compact, they
    are therefore rebuilt in PCA space. Finally, well-connected clusters are merged.
    """
    size = int(np.clip(len(embedding) // 20, 3, _MIN_CLUSTER_SIZE))
    graph = _neighbor_graph(sample, size)
    labels = _split_components(graph, _density_clusters(embedding, size, rng), size)
    if labels.any() or _intrinsic_dimension(sample, size) < _MIN_CROWDED_DIMENSION:
        return _refine(sample, graph, labels, rng)
    leaves = _refine(sample, graph, _density_clusters(embedding, size, rng, leaves=True), rng)
    return leaves if _cut(graph, leaves) < _MAX_CUT_SHARE * graph.sum() else labels


def _intrinsic_dimension(sample: TrainingSample, size: int) -> float:
    """From how the distance grows while the number of neighbours doubles."""
    step = 1 + len(sample.pca) // 1000
    neighbors = to_tensor(sample.neighbors.indices[::step, : size - 1], sample.pca.device)
    distances = np.sort(to_numpy((sample.pca[::step, None] - sample.pca[neighbors]).norm(dim=2)))
    half, full = distances[:, (distances.shape[1] - 1) // 2], distances[:, -1]
    return float(np.log(2) / np.median(np.log(full.clip(1e-30) / half.clip(1e-30))).clip(1e-9))


def _refine(
    sample: TrainingSample, graph: sp.csr_array, labels: NDArray[np.intp], rng: np.random.Generator
) -> NDArray[np.intp]:
    cut = _cut(graph, labels)
    if cut > _MIN_CUT_SHARE * graph.sum():
        moved = _k_means(_means(labels, sample.pca), sample.pca)
        if _cut(graph, moved) <= _MAX_CUT_GROWTH * cut:
            labels = _rebuild(graph, moved, sample.pca, rng)
    return _agglomerate(graph, labels, _excess_share)


def _neighbor_graph(sample: TrainingSample, size: int) -> sp.csr_array:
    """The user's graph, or the `size - 1` nearest neighbours, which fit in the smallest cluster."""
    if sample.has_precomputed_graph:
        return sample.affinity("connectivity")
    neighbors = sample.neighbors.indices[:, : size - 1]
    n, k = neighbors.shape
    graph = sp.csr_array((np.ones(n * k), neighbors.ravel(), np.arange(n + 1) * k), shape=(n, n))
    return graph + graph.T


def _split_components(graph: sp.csr_array, labels: NDArray[np.intp], size: int) -> NDArray[np.intp]:
    """If HDBSCAN found one cluster, the graph's connected components, unless any is too small."""
    if labels.any():
        return labels
    count, components = connected_components(graph, directed=False)
    is_usable = np.bincount(components).min() >= size and count <= _MAX_ROWS // size
    return components if is_usable else labels


def _density_clusters(
    embedding: NDArray[np.float32], size: int, rng: np.random.Generator, leaves: bool = False
) -> NDArray[np.intp]:
    """HDBSCAN's clusters of a sample. Its noise, and the other rows, join the nearest cluster."""
    points = subsample(embedding, _MAX_ROWS, rng).astype(float)
    if len(points) < 2 * size:
        return np.zeros(len(embedding), np.intp)
    clusterer = HDBSCAN(size, min(size, _MIN_SAMPLES), allow_single_cluster=True, copy=False)
    method = "leaf" if leaves else "eom"
    labels = clusterer.set_params(cluster_selection_method=method).fit_predict(points)
    if labels.max() < 1:
        return np.zeros(len(embedding), np.intp)
    return labels[labels >= 0][KDTree(points[labels >= 0]).query(embedding)[1]]


def _rebuild(
    graph: sp.csr_array, labels: NDArray[np.intp], pca: Tensor, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Split the clusters into k-means cells, and merge those for as long as modularity rises."""
    means = _means(labels, pca)
    seeds = subsample(pca, (_CELLS_PER_CLUSTER - 1) * len(means), rng)
    resolution = _RESOLUTION_PER_CLUSTER * len(means)

    def modularity_gain(weights: Floats, first: Floats, second: Floats) -> Floats:
        product = first * second
        return (weights - resolution * product / total) / np.sqrt(product)

    total, cells = graph.sum(), _k_means(torch.cat([means, seeds]), pca)
    return _k_means(_means(_agglomerate(graph, cells, modularity_gain), pca), pca)


def _means(labels: NDArray[np.intp], pca: Tensor) -> Tensor:
    zeros = pca.new_zeros(labels.max() + 1, pca.shape[1])
    return cluster_means(zeros, pca, to_tensor(labels, pca.device))


def _k_means(centers: Tensor, pca: Tensor) -> NDArray[np.intp]:
    """The labels, without gaps, after a few of Lloyd's steps from `centers`."""
    for _ in range(_LLOYD_STEPS):
        centers = lloyd_step(centers, pca)
    return np.unique(to_numpy(nearest(pca, centers, 1)[:, 0]), return_inverse=True)[1]


def _cluster_graph(graph: sp.csr_array, labels: NDArray[np.intp]) -> Floats:
    """The edge weight between each pair of clusters."""
    members = sp.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    return (members.T @ graph @ members).toarray()


def _cut(graph: sp.csr_array, labels: NDArray[np.intp]) -> float:
    weights = _cluster_graph(graph, labels)
    return float(weights.sum() - weights.trace())


def _excess_share(weights: Floats, first: Floats, second: Floats) -> Floats:
    return weights / np.minimum(first, second) - _MERGE_SHARE


def _agglomerate(
    graph: sp.csr_array, labels: NDArray[np.intp], gain: Callable[[Floats, Floats, Floats], Floats]
) -> NDArray[np.intp]:
    """Merge the pair of clusters with the largest `gain` while it is positive. Leaves no gaps.

    `gain` takes the edge weights between pairs, and the total edge weights of their two members.
    """
    weights = _cluster_graph(graph, labels)
    volumes, merged = weights.sum(1).clip(1e-30), np.arange(len(weights))
    np.fill_diagonal(weights, 0)
    gains = gain(weights, volumes[:, None], volumes)
    while gains.max() > 0:
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        row = weights[i] + weights[j]
        row[[i, j]] = 0
        weights[i], weights[:, i], weights[j], weights[:, j] = row, row, 0, 0
        volumes[i] += volumes[j]
        gains[i] = gains[:, i] = gain(row, volumes[i], volumes)
        gains[j] = gains[:, j] = 0
        merged[merged == j] = i
    return np.unique(merged[labels], return_inverse=True)[1]
