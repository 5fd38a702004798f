"""Exact nearest neighbours and duplicate rows, in NumPy and in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.metric import METRICS, Metric
from eigenmap.rows import Matrix
from eigenmap.scaling import row_norms, squared_norms, to_points

MIN_DISTANCE = 1e-30
"""Stands for a distance of 0 in a sparse graph, where a stored 0 would mean no edge."""

# Distances held in memory at once.
_BLOCK_SIZE = 2**20


@dataclass(frozen=True)
class Neighbors:
    """The k nearest neighbours of each row, nearest first. Both arrays have shape (n, k)."""

    indices: NDArray[np.integer]
    distances: NDArray[np.floating]


class ExactNeighbors:
    """Brute-force search among dense or sparse `points`, under any of the `METRICS`.

    Distances are computed from matrix products, in the floating-point type of `points`. The
    Manhattan and Hamming distances have no such form, and take several times as long.
    """

    def __init__(self, points: Matrix, metric: str = "euclidean") -> None:
        self._metric, self._center = METRICS[metric], None
        if metric == "euclidean" and not sp.issparse(points):
            # Centring limits cancellation in the products. A centre made of the data's own values
            # also keeps integers exact, and therefore ties.
            subset = points[:: 1 + len(points) // 100]
            self._center = np.quantile(subset, 0.5, axis=0, method="lower")
        self._points = self._prepare(points)
        self._squared_norms = squared_norms(self._points)
        self._transposed = self._points.T.tocsr() if sp.issparse(self._points) else self._points.T

    def __len__(self) -> int:
        return int(self._points.shape[0])

    def distance_blocks(self, among: slice = slice(None)) -> Iterator[tuple[slice, NDArray]]:
        """Yield (block, distances from the points in that block to all points).

        The blocks cover `among`. The distance from a point to itself is infinite.
        """
        for block in self._blocks(*among.indices(len(self))[:2]):
            distances = self._distances(self._points[block])
            np.fill_diagonal(distances[:, block], np.inf)
            yield block, distances

    def kneighbors(self, k: int) -> Neighbors:
        """The k nearest other points of each point."""
        return _collect((distances for _, distances in self.distance_blocks()), k)

    def query(self, queries: Matrix, k: int) -> Neighbors:
        """The k nearest points of each of at least one query."""
        queries = queries.tocsr() if sp.issparse(queries) else queries
        return _collect((self.distances(queries[b]) for b in self._blocks(0, queries.shape[0])), k)

    def distances(self, queries: Matrix) -> NDArray[np.floating]:
        """The distances, of shape (n_queries, n), from a few queries to all points."""
        return self._distances(self._prepare(queries))

    def radius_graph(self, radius: float) -> sp.csr_array:
        """The symmetric (n, n) graph of all distances up to `radius`."""
        blocks = [
            sp.csr_array(np.where(distances <= radius, distances.clip(MIN_DISTANCE), 0))
            for _, distances in self.distance_blocks()
        ]
        graph = sp.vstack(blocks, format="csr")
        return graph.maximum(graph.T)

    def _prepare(self, points: Matrix) -> Matrix:
        points = sp.csr_array(points) if sp.issparse(points) else points
        if self._metric.name == "jaccard":
            return (points != 0).astype(points.dtype)
        if self._metric.normalizes:
            return to_points(points.copy(), self._metric)
        return points if self._center is None else points - self._center

    def _blocks(self, start: int, stop: int) -> list[slice]:
        size = max(16, _BLOCK_SIZE // len(self))
        return [slice(first, min(first + size, stop)) for first in range(start, stop, size)]

    def _distances(self, queries: Matrix) -> NDArray[np.floating]:
        name = self._metric.name
        if name in ("manhattan", "hamming"):
            return self._sums_over_columns(queries)
        products = queries @ self._transposed
        products = products.toarray() if sp.issparse(products) else products
        if name == "jaccard":
            union = squared_norms(queries)[:, None] + self._squared_norms - products
            return (union - products) / np.maximum(union, 1)
        if self._metric.normalizes:
            cosine = np.maximum(1 - products, 0, out=products)
            return np.sqrt(cosine) if name == "hellinger" else cosine
        products *= -2
        products += squared_norms(queries)[:, None]
        products += self._squared_norms
        return np.sqrt(np.maximum(products, 0, out=products), out=products)

    def _sums_over_columns(self, queries: Matrix) -> NDArray[np.floating]:
        """The Manhattan or Hamming distances."""
        is_hamming, width = self._metric.name == "hamming", queries.shape[1]
        if not sp.issparse(self._points):
            from scipy.spatial.distance import cdist

            dense = queries.toarray() if sp.issparse(queries) else queries
            return cdist(dense, self._points, "hamming" if is_hamming else "cityblock")

        def cost(differences: Any) -> Any:
            return (differences != 0) / width if is_hamming else abs(differences)

        # Start from rows with no column in common, and correct for the columns that they share.
        queries = sp.csr_array(queries)
        distances = cost(queries).sum(axis=1)[:, None] + cost(self._points).sum(axis=1)
        for row, (start, stop) in zip(distances, pairwise(queries.indptr), strict=True):
            shared = self._transposed[queries.indices[start:stop]]
            own = np.repeat(queries.data[start:stop], np.diff(shared.indptr))
            excess = cost(own) + cost(shared.data) - cost(own - shared.data)
            row -= np.bincount(shared.indices, excess, len(self))
        return distances.clip(0)


def paired_distances(first: Matrix, second: Matrix, metric: Metric) -> NDArray[np.floating]:
    """The true distance between each of the points `first` and the same row of `second`."""
    if metric.name == "manhattan":
        return abs(first - second).sum(axis=1)
    if metric.name == "jaccard":
        first, second = first != 0, second != 0
        return (first != second).sum(axis=1) / np.maximum((first + second).sum(axis=1), 1)
    return metric.from_euclidean(row_norms(first - second))


def smallest_k(distances: NDArray[np.floating], k: int) -> NDArray[np.intp]:
    """The columns of the k smallest values in each row, smallest first."""
    n, width = distances.shape
    if width >= 64 * k:
        # Faster, and exact: the k smallest are in the k sets of 8 columns with the smallest minima.
        stride = width // 8
        minima = distances[:, : 8 * stride].reshape(n, 8, stride).min(axis=1)
        sets = np.argpartition(minima, k - 1, axis=1)[:, None, :k] + stride * np.arange(8)[:, None]
        rest = np.broadcast_to(np.arange(8 * stride, width), (n, width % 8))
        candidates = np.hstack([sets.reshape(n, 8 * k), rest])
        best = smallest_k(np.take_along_axis(distances, candidates, axis=1), k)
        return np.take_along_axis(candidates, best, axis=1)
    columns = np.argpartition(distances, k - 1, axis=1)[:, :k]
    order = np.take_along_axis(distances, columns, axis=1).argsort(axis=1)
    return np.take_along_axis(columns, order, axis=1)


def duplicate_rank(points: Matrix) -> NDArray[np.intp]:
    """For each row, the number of earlier rows that are equal to it in float32.

    Rows are compared by a 64-bit hash of their bits.
    """
    weights = np.random.default_rng(0).integers(2**63, size=points.shape[1], dtype=np.uint64) | 1
    if sp.issparse(points):
        bits = _bits(points.data).astype(np.uint64)
        hashes = sp.csr_array((bits, points.indices, points.indptr), points.shape) @ weights
    else:
        blocks = np.array_split(points, 1 + points.size // 2**17)
        hashes = np.concatenate([_bits(block) @ weights for block in blocks])
    order = np.argsort(hashes, kind="stable")
    sorted_hashes = hashes[order]
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(sorted_hashes, sorted_hashes)
    return ranks


def _bits(values: NDArray[np.floating]) -> NDArray[np.uint32]:
    # Adding 0 turns -0.0 into 0.0.
    return np.add(values, 0, dtype=np.float32, order="C").view(np.uint32)


def _collect(blocks: Iterator[NDArray[np.floating]], k: int) -> Neighbors:
    indices, distances = [], []
    for block in blocks:
        indices.append(smallest_k(block, k))
        distances.append(np.take_along_axis(block, indices[-1], axis=1))
    return Neighbors(np.concatenate(indices), np.concatenate(distances))
