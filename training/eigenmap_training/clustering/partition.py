"""Clusters of the training rows: HDBSCAN on the map, corrected in the rows' own space."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from sklearn.cluster import HDBSCAN
from torch import Tensor

from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.kmeans import cluster_means
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import subsample

# HDBSCAN's time is quadratic in its rows. With these, a cluster needs 0.3% of a large table.
_MAX_ROWS = 5000
_MIN_CLUSTER_SIZE = 15
_MIN_SAMPLES = 5
_LLOYD_STEPS = 3
# k-means steps are kept if they cut at most this many times as many edges of the graph. Topics
# of texts pass; curved clusters, such as those of images, do not.
_MAX_CUT_GROWTH = 1.35
# Two clusters are merged if they share this much of the smaller one's edge weight.
_MERGE_SHARE = 0.14


def find_clusters(
    sample: TrainingSample, embedding: NDArray[np.float32], rng: np.random.Generator
) -> NDArray[np.intp]:
    """A label from 0 for each row of the sample, given its place on the map.

    A map can tear one cluster into islands, and misplace single rows. So rows move to the nearest
    mean in PCA space if the clusters are compact there, and well-connected clusters are merged.
    """
    size = int(np.clip(len(sample) // 20, 3, _MIN_CLUSTER_SIZE))
    graph = _neighbor_graph(sample, size)
    labels = _split_components(graph, _density_clusters(embedding, size, rng), size)
    moved = _k_means_steps(labels, sample.pca)
    if _cut(graph, moved) <= _MAX_CUT_GROWTH * _cut(graph, labels):
        labels = moved
    return np.unique(_merge_connected(graph, labels), return_inverse=True)[1]


def _neighbor_graph(sample: TrainingSample, size: int) -> sp.csr_array:
    """The user's graph, or one with so few neighbours that a cluster of `size` can be closed."""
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
    embedding: NDArray[np.float32], size: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """HDBSCAN's clusters of a sample. Its noise, and the other rows, join the nearest cluster."""
    points = subsample(embedding, _MAX_ROWS, rng).astype(float)
    if len(points) < 2 * size:
        return np.zeros(len(embedding), np.intp)
    clusterer = HDBSCAN(size, min(size, _MIN_SAMPLES), allow_single_cluster=True, copy=False)
    labels = clusterer.fit_predict(points)
    if labels.max() < 1:
        return np.zeros(len(embedding), np.intp)
    return labels[labels >= 0][KDTree(points[labels >= 0]).query(embedding)[1]]


def _k_means_steps(labels: NDArray[np.intp], pca: Tensor) -> NDArray[np.intp]:
    members, centers = to_tensor(labels, pca.device).long(), pca.new_zeros(labels.max() + 1, 1)
    centers = centers.expand(-1, pca.shape[1]).contiguous()
    for _ in range(_LLOYD_STEPS):
        centers = cluster_means(centers, pca, members)
        members = nearest(pca, centers, 1)[:, 0]
    return to_numpy(members)


def _cluster_graph(graph: sp.csr_array, labels: NDArray[np.intp]) -> NDArray[np.float64]:
    """The edge weight between each pair of clusters."""
    members = sp.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    return (members.T @ graph @ members).toarray()


def _cut(graph: sp.csr_array, labels: NDArray[np.intp]) -> float:
    weights = _cluster_graph(graph, labels)
    return float(weights.sum() - weights.trace())


def _merge_connected(graph: sp.csr_array, labels: NDArray[np.intp]) -> NDArray[np.intp]:
    """Merge the most connected pair of clusters, for as long as it passes `_MERGE_SHARE`."""
    weights = _cluster_graph(graph, labels)
    merged = np.arange(len(weights))
    while True:
        volumes = weights.sum(1).clip(1e-30)
        shares = weights / np.minimum.outer(volumes, volumes)
        np.fill_diagonal(shares, 0)
        i, j = np.unravel_index(shares.argmax(), shares.shape)
        if shares[i, j] < _MERGE_SHARE:
            return merged[labels]
        for view in (weights, weights.T):
            view[i] += view[j]
            view[j] = 0
        merged[merged == j] = i
