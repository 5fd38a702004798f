"""Training rows in memory, projected and joined to their neighbours: what every method reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.errors import InputError
from eigenmap.graph import Neighbours, affinity, edge_lengths
from eigenmap.rows import Matrix
from eigenmap_training.drawing.frame import Frame
from eigenmap_training.graphs.graph_rule import GraphRule, ball_lengths
from eigenmap_training.graphs.neighbours import nearest_neighbours
from eigenmap_training.inputs.intake import TrainingRows
from eigenmap_training.inputs.projection import Projection, lengths, refuse_outliers
from eigenmap_training.running.job import Job


@dataclass(frozen=True)
class Survey:
    """How this fit turns rows into a `Cloud`. `graph` is the user's own, if there is one."""

    data: TrainingRows
    projection: Projection
    rule: GraphRule
    graph: sp.csr_array | None
    job: Job

    def cloud(self, rows: NDArray[np.intp]) -> "Cloud":
        """The cloud of `rows`, less those that would spoil a graph of neighbours."""
        units = self.projection.units
        points = units.points(self.data.take(rows))
        refuse_outliers(points, rows)
        copy = _copy_numbers(points)
        directed = lengths(points) > 0 if units.cosine else np.ones(len(rows), bool)
        if np.count_nonzero((copy == 0) & directed) < 2:
            alike = "point the same way, or are all zeros" if units.cosine else "are identical"
            raise InputError(f"all the rows {alike}, so there is nothing to map.")
        # Copies would use up each other's neighbours, and so fall off the graph.
        kept = (copy < max(1, self.rule.n_neighbors // 4)) & directed
        if self.graph is None and not kept.all():
            rows, points, copy = rows[kept], points[kept], copy[kept]
        return Cloud(self, rows, points, *self._project(points), copy == 0)

    def scores(self, rows: NDArray[np.intp]) -> tuple[Tensor, Tensor]:
        """The scores of `rows`, and the squared distances that those leave over."""
        return self._project(self.projection.units.points(self.data.take(rows)))

    def _project(self, points: Matrix) -> tuple[Tensor, Tensor]:
        scores, left_over = self.projection.of_points(points, self.job)
        return scores, torch.zeros_like(scores[:, :1]) if left_over is None else left_over


@dataclass(frozen=True)
class Cloud:
    """Every array has one entry for each of `rows`, which are numbers in the user's table."""

    survey: Survey
    rows: NDArray[np.intp]
    points: Matrix
    """[n, columns], float32: Euclidean distances between them rank as the user's metric does."""
    scores: Tensor
    left_over: Tensor
    is_original: NDArray[np.bool_]
    """False for a copy of an earlier row."""
    frame: Frame | None = None
    """What an older model makes of these rows, if the fit is aligned to one."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def neighbours(self) -> Neighbours:
        survey = self.survey
        metric = "cosine" if survey.projection.units.cosine else "euclidean"
        k = min(survey.rule.n_neighbors, len(self) - 1)
        found = survey.job.remember(
            "neighbours",
            lambda: vars(nearest_neighbours(self.points, self.scores, k, metric, survey.job)),
        )
        return Neighbours(**found)

    @cached_property
    def edges(self) -> sp.csr_array:
        """[n, n], symmetric: the lengths of the edges to neighbours, or to all within a radius."""
        radius, units = self.survey.rule.radius, self.survey.projection.units
        if radius is None:
            return edge_lengths(self.neighbours)
        return ball_lengths(self.points, radius * units.unit, units.cosine)

    @cached_property
    def spectral_graph(self) -> sp.csr_array:
        """The W whose Laplacian is solved."""
        rule = self.survey.rule
        if rule.radius is None and rule.bandwidth is None:
            return rule.renormalised(self.graph(rule.kernel))
        return rule.renormalised(rule.weights(self.edges, self.survey.projection.units.unit))

    def graph(self, kernel: str) -> sp.csr_array:
        """W, [n, n]: the user's own, or else that of the neighbours under `kernel`."""
        if self.survey.graph is not None:
            return self.survey.graph[self.rows][:, self.rows]
        return affinity(self.neighbours, kernel)


def _copy_numbers(points: Matrix) -> NDArray[np.intp]:
    """For each row, how many earlier rows are equal to it, going by a 64-bit hash."""
    weights = np.random.default_rng(0).integers(2**63, size=points.shape[1], dtype=np.uint64) | 1
    if sp.issparse(points):
        bits = (points.data + 0).view(np.uint32).astype(np.uint64)
        hashes = sp.csr_array((bits, points.indices, points.indptr), points.shape) @ weights
    else:
        parts = np.array_split(points, 1 + points.size // 2**17)
        # Adding 0 turns -0.0 into 0.0.
        hashes = np.concatenate([(part + 0).view(np.uint32) @ weights for part in parts])
    order = np.argsort(hashes, kind="stable")
    ranked = hashes[order]
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order)) - np.searchsorted(ranked, ranked)
    return numbers
