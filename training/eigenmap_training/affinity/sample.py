"""A sample of the training rows in memory, with its neighbour graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.affinity import GraphConfig, affinity, distance_graph
from eigenmap.errors import InputError
from eigenmap.neighbors import Neighbors, duplicate_rank
from eigenmap.rows import Matrix
from eigenmap.scaling import Scaler, row_norms
from eigenmap_training.neighbors.metric import metric_neighbors, metric_radius_graph
from eigenmap_training.preprocessing.projection import Projection, scaled_rows
from eigenmap_training.preprocessing.table import TrainingTable
from eigenmap_training.runtime.progress import Progress


@dataclass(frozen=True)
class GraphBuilder:
    """Builds a `TrainingSample` from any subset of the table's rows.

    `precomputed` is the user's own symmetric affinity matrix over the whole table, if there is one.
    """

    table: TrainingTable
    projection: Projection
    config: GraphConfig
    precomputed: sp.csr_array | None
    rng: np.random.Generator
    progress: Progress

    def build(self, indices: NDArray[np.intp]) -> "TrainingSample":
        """The sample of the rows `indices`, less surplus duplicates and rows with no direction."""
        normalizes = self.projection.scaler.metric.normalizes
        points = scaled_rows(self.table, indices, self.projection.scaler)
        rank = duplicate_rank(points)
        is_valid = row_norms(points) > 0 if normalizes else np.ones(len(indices), bool)
        if np.count_nonzero((rank == 0) & is_valid) < 2:
            alike = "point the same way, or are all zeros" if normalizes else "are identical"
            raise InputError(f"all the rows {alike}, so there is nothing to map.")
        keep = (rank < self.config.max_duplicates) & is_valid
        if self.precomputed is None and not keep.all():
            indices, points, rank = indices[keep], points[keep], rank[keep]
        return TrainingSample(self, indices, points, *self.projection.project(points), rank == 0)

    def project(self, indices: NDArray[np.intp]) -> tuple[Tensor, Tensor]:
        """The PCA coordinates and squared residuals of the rows `indices`, none left out."""
        rows = self.table.take(indices)
        return self.projection.project(self.projection.scaler.transform(rows, copy=False))


@dataclass(frozen=True)
class TrainingSample:
    """n training rows. Their neighbours and graphs are computed on first use.

    Attributes
    ----------
    builder : GraphBuilder
    indices : ndarray of shape (n,)
        The rows' positions in the user's table, in ascending order.
    points : ndarray or sparse array of shape (n, n_features)
        The scaled rows.
    pca : Tensor of shape (n, n_pca_components)
    residual : Tensor of shape (n, 1)
        The squared distance from each point to the span of the principal axes.
    is_unique : ndarray of shape (n,)
        False for a duplicate of an earlier row.
    """

    builder: GraphBuilder
    indices: NDArray[np.intp]
    points: Matrix
    pca: Tensor
    residual: Tensor
    is_unique: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def scaler(self) -> Scaler:
        return self.builder.projection.scaler

    @property
    def has_precomputed_graph(self) -> bool:
        return self.builder.precomputed is not None

    @cached_property
    def neighbors(self) -> Neighbors:
        k, rng = min(self.builder.config.n_neighbors, len(self) - 1), self.builder.rng

        def search() -> dict[str, NDArray]:
            return vars(metric_neighbors(self.points, self.pca, k, self.scaler.metric, rng))

        return Neighbors(**self.builder.progress.cached("neighbours", search))

    @cached_property
    def distances(self) -> sp.csr_array:
        """The symmetric (n, n) graph of distances to the neighbours, or to all within `radius`."""
        if (radius := self.builder.config.radius) is None:
            return distance_graph(self.neighbors)
        return metric_radius_graph(self.points, radius * self.scaler.unit, self.scaler.metric)

    @cached_property
    def spectral_affinity(self) -> sp.csr_array:
        """The affinities whose Laplacian gives `spectral`, under all of the graph's settings."""
        config = self.builder.config
        if self.has_precomputed_graph:
            return config.normalize(self.affinity(config.kernel))
        edges = self.neighbors if config.radius is None else self.distances
        return config.affinity(edges, self.scaler.unit)

    def affinity(self, kernel: str) -> sp.csr_array:
        """The (n, n) affinities of the nearest neighbours under `kernel`, or the user's own."""
        if self.builder.precomputed is not None:
            return self.builder.precomputed[self.indices][:, self.indices]
        return affinity(self.neighbors, kernel)
