"""Kernels that turn the distances of a neighbour graph into symmetric affinities.

Below, d_ij is the distance from row i to its neighbour j, and rho_i the smallest of row i's.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.neighbors import MIN_DISTANCE, Neighbors

KERNELS = ("laplace", "fuzzy", "heat", "connectivity")

# The smallest weight of an edge that must not vanish.
_TINY = 1e-30


@dataclass(frozen=True)
class GraphConfig:
    """Which rows a graph joins, and how its edges are weighted.

    Each row is joined to its `n_neighbors` nearest rows or, given a `radius`, to all within it.
    `bandwidth` belongs to the heat kernel. `alpha` is the density normalisation of diffusion maps.
    """

    n_neighbors: int
    kernel: str = "laplace"
    radius: float | None = None
    bandwidth: float | None = None
    alpha: float = 0.0

    def __post_init__(self) -> None:
        if self.bandwidth is not None and self.kernel != "heat":
            raise InputError(f"bandwidth belongs to kernel='heat'; {self.kernel!r} has none.")
        if self.radius is not None and self.kernel == "fuzzy":
            raise InputError("the fuzzy kernel is defined by a count of neighbours, not a radius.")

    @property
    def max_duplicates(self) -> int:
        """How many equal rows the graph takes. More would use up each other's neighbours."""
        return max(1, self.n_neighbors // 4)

    def affinity(self, edges: Neighbors | sp.csr_array, unit: float = 1.0) -> sp.csr_array:
        """The normalised affinities of `edges`, whose distances are `unit` times the user's."""
        bandwidth = self.bandwidth and self.bandwidth * unit**2
        return self.normalize(affinity(edges, self.kernel, bandwidth))

    def normalize(self, W: sp.csr_array) -> sp.csr_array:
        """D^-alpha W D^-alpha. With alpha = 1 the sampling density no longer affects the result."""
        if not self.alpha:
            return W
        degree = W.sum(axis=1)
        factor = sp.diags_array(np.where(degree > 0, degree, 1) ** -self.alpha)
        return (factor @ W @ factor).tocsr()


def affinity(
    edges: Neighbors | sp.csr_array, kernel: str = "laplace", bandwidth: float | None = None
) -> sp.csr_array:
    """The symmetric (n, n) affinities W of nearest neighbours, or of a sparse graph of distances.

    ============  ===========================================  ===============
    kernel        weight                                       symmetrised by
    ============  ===========================================  ===============
    laplace       exp((rho_i - d_ij) / median_j d_ij)          (W + W') / 2
    fuzzy         exp((rho_i - d_ij) / s_i), as in UMAP        W + W' - W * W'
    heat          exp(-d_ij^2 / bandwidth)                     max(W, W')
    connectivity  1                                            max(W, W')
    ============  ===========================================  ===============

    The default bandwidth is the mean of all d_ij^2. The fuzzy kernel needs `Neighbors`.
    """
    W = _directed(edges) if isinstance(edges, Neighbors) else _nearest_first(edges)
    if kernel == "laplace":
        W.data = _laplace_weights(W.data, W.indptr)
    elif kernel == "fuzzy":
        W.data = _fuzzy_weights(W.data.reshape(W.shape[0], -1)).ravel()
    elif kernel == "heat":
        squared = W.data**2
        W.data = np.exp(-squared / (bandwidth or max(squared.mean(), _TINY))).clip(_TINY)
    else:
        W.data[:] = 1
    W.sort_indices()
    if kernel == "laplace":
        W = (W + W.T) / 2
    else:
        W = W + W.T - W.multiply(W.T) if kernel == "fuzzy" else W.maximum(W.T)
    W = W.tocsr()
    W.eliminate_zeros()
    return W


def distance_graph(neighbors: Neighbors) -> sp.csr_array:
    """The symmetric (n, n) graph of the distance wherever either row is the other's neighbour."""
    graph = _directed(neighbors)
    graph.data = graph.data.clip(MIN_DISTANCE)
    graph.sort_indices()
    return graph.maximum(graph.T)


def gaussian_conditionals(neighbors: Neighbors, perplexity: float) -> sp.csr_array:
    """t-SNE's directed weights exp(-d_ij^2 / 2 s_i^2), up to a factor in each row.

    s_i is found by bisection, so that row i, once normalised, has the given perplexity.
    """
    squared = np.square(neighbors.distances, dtype=float)
    excess = squared - squared[:, :1]
    excess = (excess / np.maximum(excess[:, -1:], 1e-300)).astype(np.float32)
    log_precision = np.zeros((len(excess), 1), np.float32)
    for step in 2.0 ** np.arange(3, -13, -1, dtype=np.float32):
        energy = excess * np.exp(log_precision)
        weights = np.exp(-energy)
        total = weights.sum(1, keepdims=True)
        entropy = np.log(total) + (weights * energy).sum(1, keepdims=True) / total
        log_precision += np.where(entropy > np.log(perplexity), step, -step)
    return _directed(Neighbors(neighbors.indices, weights)).sorted_indices()


def _laplace_weights(distances: NDArray[np.float64], indptr: NDArray[np.integer]) -> NDArray:
    counts = np.diff(indptr)
    first, counts = indptr[:-1][counts > 0], counts[counts > 0]
    median = (distances[first + counts // 2] + distances[first + (counts - 1) // 2]) / 2
    # A row with mostly duplicates for neighbours has a median of 0, and would lose its other edges.
    largest = np.maximum(distances[first + counts - 1], MIN_DISTANCE)
    sigma = np.where(median > MIN_DISTANCE, median, largest)
    return np.exp((np.repeat(distances[first], counts) - distances) / np.repeat(sigma, counts))


def _fuzzy_weights(distances: NDArray[np.floating]) -> NDArray[np.float64]:
    """Bisects log s_i until each row of k weights sums to log2 k."""
    d = distances.astype(np.float32)
    rho = np.where(d > 0, d, d[:, -1:]).min(axis=1, keepdims=True)
    excess = np.maximum(d - rho, 0)
    excess /= np.maximum(excess[:, -1:], _TINY)
    target = np.log2(max(d.shape[1], 2))
    # The search range bounds s from below, so far neighbours stay attached when near ones tie.
    log_s = np.zeros_like(rho)
    for step in 2.0 ** np.arange(1, -11, -1, dtype=np.float32):
        total = np.exp(-excess * np.exp(-log_s)).sum(axis=1, keepdims=True)
        log_s += np.where(total > target, -step, step)
    return np.exp(-excess * np.exp(-log_s)).astype(np.float64)


def _directed(neighbors: Neighbors) -> sp.csr_array:
    """The distances as a CSR matrix that stores each row nearest first."""
    n, k = neighbors.indices.shape
    index_type = np.int32 if 2 * n * k < 2**31 else np.int64
    indptr = np.arange(0, n * k + 1, k, dtype=index_type)
    indices = neighbors.indices.astype(index_type).ravel()
    return sp.csr_array((neighbors.distances.astype(np.float64).ravel(), indices, indptr), (n, n))


def _nearest_first(graph: sp.csr_array) -> sp.csr_array:
    """A copy of `graph` that stores each row nearest first."""
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    order = np.lexsort((graph.data, rows))
    parts = graph.data[order].astype(np.float64), graph.indices[order], graph.indptr.copy()
    return sp.csr_array(parts, graph.shape)
