"""LaptSNE (Sun, Han and Fan, 2022): t-SNE with a penalty that draws each cluster together."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.spectrum import eigenpairs
from eigenmap_training.drawing.contraction import (
    Contraction,
    ExactContraction,
    MinibatchContraction,
)
from eigenmap_training.drawing.layout import principal_plane, spectral_start, standardised
from eigenmap_training.drawing.sketch import carried, central_rows
from eigenmap_training.drawing.tsne import (
    eigengap,
    gaussian_weights,
    joint_probabilities,
    lay_out_tsne,
)
from eigenmap_training.estimator import MapEstimator
from eigenmap_training.extending.extension import Drawing
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.graphs.neighbours import nearest_neighbours
from eigenmap_training.running.job import Job, array
from eigenmap_training.spectra.eigensolver import solve
from eigenmap_training.spectra.modes import Eigenfunctions

# Rows beyond this many times the perplexity would get next to no weight.
_NEIGHBOURS_PER_PERPLEXITY = 3
# The eigengap is sought among this many eigenvalues; fewer, if clusters would be tiny.
_MOST_CLUSTERS = 30
_LEAST_CLUSTER_ROWS = 8
# The exact optimiser holds two matrices of all pairs: 800 MB at this size.
_MOST_EXACT_ROWS = 10_000


@dataclass(kw_only=True, repr=False, eq=False)
class LaptSNE(MapEstimator):
    """A map with tight, well-parted clusters. With `contraction=0` it is t-SNE's.

    >>> laptsne = LaptSNE().fit(rows)
    >>> laptsne.transform(new_rows), laptsne.n_clusters_

    The loss is KL(P, Q) + `contraction` * the mean of the `n_clusters` least eigenvalues of the
    map's Laplacian, so the paper's lambda is `contraction` / `n_clusters`.
    """

    perplexity: float = 15.0
    contraction: float = 4.0
    n_clusters: int | None = None
    optimiser: str = "minibatch"
    n_landmarks: int | None = None

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.n_landmarks and self.n_clusters and self.n_landmarks <= self.n_clusters:
            raise InputError(
                f"{self.n_landmarks} landmarks cannot show {self.n_clusters} clusters: "
                "n_landmarks must be more than n_clusters."
            )

    def _draw(self, cloud: Cloud, eigenfunctions: Eigenfunctions, job: Job) -> Drawing:
        rows = self._rows(cloud, job)
        P = joint_probabilities(self._weights(cloud, rows, job))
        clusters, modes = self._clusters(P, job)
        if cloud.frame is None:
            anchors = principal_plane(array(cloud.scores)[rows], self.n_components)
            start = spectral_start(anchors, modes[:, : max(clusters - 1, self.n_components)])
        else:
            start = standardised(cloud.frame.start(cloud.graph("laplace"))[rows])
        Y = lay_out_tsne(P, start, self._penalty(modes[:, : clusters - 1], job), job)
        return Drawing(carried(cloud.scores, rows, Y, job), details={"n_clusters": clusters})

    def _rows(self, cloud: Cloud, job: Job) -> NDArray[np.intp]:
        """Those of the cloud that are laid out."""
        if self.n_landmarks and cloud.survey.graph is not None:
            raise InputError("n_landmarks cannot go with graph=, whose edges join other rows.")
        rows = central_rows(cloud.scores, self.n_landmarks, job)
        if self.optimiser == "exact" and len(rows) > _MOST_EXACT_ROWS:
            raise InputError(
                f"the exact optimiser visits all pairs, and takes at most {_MOST_EXACT_ROWS:,} "
                f"rows, not {len(rows):,}: set n_landmarks, or optimiser='minibatch'."
            )
        return rows

    def _weights(self, cloud: Cloud, rows: NDArray[np.intp], job: Job) -> sp.csr_array:
        if cloud.survey.graph is not None:
            return cloud.graph(self.kernel)
        perplexity, k = self.perplexity, round(_NEIGHBOURS_PER_PERPLEXITY * self.perplexity)
        if k >= len(rows):
            k = len(rows) - 1
            perplexity = max(k / _NEIGHBOURS_PER_PERPLEXITY, min(k, 2))
            job.note(f"there are too few rows for the perplexity, so it is {perplexity:.3g}.")
        with job.stage("affinities"):
            points, scores = cloud.points[rows], cloud.scores[job.tensor(rows)]
            neighbours = nearest_neighbours(points, scores, k, "euclidean", job)
            return gaussian_weights(neighbours, perplexity)

    def _clusters(self, P: sp.csr_array, job: Job) -> tuple[int, NDArray[np.float32]]:
        """Their number, and P's modes, of which there are enough to tell them apart."""
        count = P.shape[0]
        wanted = self.n_clusters or max(2, min(_MOST_CLUSTERS, count // _LEAST_CLUSTER_ROWS))
        with job.stage("clusters"):
            spectrum = eigenpairs(P, min(wanted, count - 1), solve=solve)
        if self.n_clusters and self.n_clusters > count:
            job.note(f"there are too few rows for {self.n_clusters} clusters, so {count} are used.")
        clusters = min(self.n_clusters or eigengap(spectrum.values), count)
        return clusters, spectrum.vectors.astype(np.float32)

    def _penalty(self, modes: NDArray[np.float32], job: Job) -> Contraction | None:
        if not self.contraction:
            return None
        guess = np.column_stack([np.ones(len(modes), np.float32), modes])
        weight = float(self.contraction) / guess.shape[1]
        if self.optimiser == "exact":
            return ExactContraction(guess, weight)
        return MinibatchContraction(guess, weight, job)
