"""The layout of LaptSNE (Sun, Han and Fan, 2022): t-SNE plus the penalty in `contraction`."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.affinity import gaussian_conditionals
from eigenmap.errors import InputError
from eigenmap.metric import METRICS
from eigenmap.spectrum import eigenpairs
from eigenmap_training.affinity.probabilities import joint_probabilities
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.layout.base import Embedding, LayoutInput
from eigenmap_training.layout.contraction import ExactContraction, MinibatchContraction
from eigenmap_training.layout.forces import Floats32
from eigenmap_training.layout.initialization import spectral_initialization
from eigenmap_training.layout.tsne import KLConfig, Penalty, minimize_kl
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.kmeans import k_means
from eigenmap_training.neighbors.metric import metric_neighbors
from eigenmap_training.out_of_sample.landmarks import Landmarks
from eigenmap_training.out_of_sample.local_linear import fit_local_linear, nearby_rows
from eigenmap_training.preprocessing.pca import leading_components, rescale
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.spectral.eigensolver import solve

_KL_CONFIG = KLConfig(n_steps=400, early_exaggeration=8.0, early_share=0.25, resumable=False)
# Neighbours beyond this multiple of the perplexity would have negligible weight.
_NEIGHBORS_PER_PERPLEXITY = 3
# The eigengap is sought among this many eigenvalues, or fewer if the clusters would be tiny.
_MAX_CLUSTERS = 30
_MIN_CLUSTER_ROWS = 8
# The exact optimiser holds two dense n x n matrices: 800 MB at this size.
_MAX_EXACT_ROWS = 10_000
_K_MEANS_ITERATIONS = 3


@dataclass(frozen=True)
class LaptSNELayout:
    n_components: int
    perplexity: float
    contraction: float
    n_clusters: int | None
    exact: bool
    n_landmarks: int | None

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding:
        sample, rng, progress = data.sample, context.rng, context.progress
        rows = self._rows_to_embed(sample, rng)
        with progress.stage("affinities"):
            P = joint_probabilities(self._conditionals(sample, rows, rng, context.notes))
        with progress.stage("clusters"):
            n_clusters, vectors = self._clusters(P, context.notes)
        if data.reference is None:
            components = leading_components(to_numpy(sample.pca)[rows], self.n_components)
            n_vectors = max(n_clusters - 1, self.n_components)
            initialization = spectral_initialization(components, vectors[:, :n_vectors])
        else:
            old = data.reference.initialization(sample.affinity("laplace"))
            initialization = rescale(old[rows])
        penalty = self._penalty(vectors[:, : n_clusters - 1], rng)
        Y = minimize_kl(P, initialization, _KL_CONFIG, rng, progress, penalty)
        Y = _extend(sample.pca, rows, Y - Y.mean(0), rng)
        return Embedding(Y, details={"n_clusters": n_clusters})

    def _rows_to_embed(self, sample: TrainingSample, rng: np.random.Generator) -> NDArray[np.intp]:
        """All rows of the sample, or those nearest to `n_landmarks` k-means centres."""
        if self.n_landmarks and sample.has_precomputed_graph:
            raise InputError("n_landmarks cannot go with graph=, whose edges join other rows.")
        rows = np.arange(len(sample))
        if self.n_landmarks and self.n_landmarks < len(sample):
            centers = k_means(sample.pca, self.n_landmarks, _K_MEANS_ITERATIONS, rng)
            rows = np.unique(to_numpy(nearest(centers, sample.pca, 1)))
        if self.exact and len(rows) > _MAX_EXACT_ROWS:
            raise InputError(
                f"the exact optimiser visits all pairs, and takes at most {_MAX_EXACT_ROWS:,} "
                f"rows, not {len(rows):,}: set n_landmarks, or optimiser='minibatch'."
            )
        return rows

    def _conditionals(
        self,
        sample: TrainingSample,
        rows: NDArray[np.intp],
        rng: np.random.Generator,
        notes: list[str],
    ) -> sp.csr_array:
        if sample.has_precomputed_graph:
            return sample.affinity("laplace")
        perplexity, k = self.perplexity, round(_NEIGHBORS_PER_PERPLEXITY * self.perplexity)
        if k >= len(rows):
            k = len(rows) - 1
            perplexity = max(k / _NEIGHBORS_PER_PERPLEXITY, min(k, 2))
            notes.append(f"there are too few rows for the perplexity, so it is {perplexity:.3g}.")
        # The kernel squares its distances, and a cosine distance is a square already.
        metric = METRICS["euclidean"] if sample.scaler.metric.is_exact else sample.scaler.metric
        neighbors = metric_neighbors(sample.points[rows], sample.pca[rows], k, metric, rng)
        return gaussian_conditionals(neighbors, perplexity)

    def _clusters(self, P: sp.csr_array, notes: list[str]) -> tuple[int, Floats32]:
        """The number of clusters, and enough eigenvectors of P's Laplacian to separate them."""
        n = P.shape[0]
        n_vectors = self.n_clusters or max(2, min(_MAX_CLUSTERS, n // _MIN_CLUSTER_ROWS))
        spectrum = eigenpairs(P, min(n_vectors, n - 1), solve=solve)
        if self.n_clusters and self.n_clusters > n:
            notes.append(f"there are too few rows for {self.n_clusters} clusters, so {n} are used.")
        n_clusters = min(self.n_clusters or eigengap(spectrum.values), n)
        return n_clusters, spectrum.vectors.astype(np.float32)

    def _penalty(self, vectors: Floats32, rng: np.random.Generator) -> Penalty | None:
        if not self.contraction:
            return None
        guess = np.column_stack([np.ones(len(vectors), np.float32), vectors])
        weight = float(self.contraction) / guess.shape[1]
        gradient = (
            ExactContraction(guess, weight)
            if self.exact
            else MinibatchContraction(guess, weight, rng)
        )
        return lambda Y, repulsion: len(Y) / 4 * gradient(Y, repulsion)


def eigengap(values: NDArray[np.floating]) -> int:
    """The eigengap estimate of the number of clusters, from the non-trivial eigenvalues.

    It is the number of eigenvalues before the widest gap, the trivial one included.
    """
    if len(values) < 2 or values[-1] == 0:
        return len(values) + 1
    return int(np.diff(values).argmax()) + 2


def _extend(pca: Tensor, rows: NDArray[np.intp], Y: Floats32, rng: np.random.Generator) -> Floats32:
    """Interpolate the embedding Y of some `rows` to all rows, as for new rows."""
    if len(rows) == len(pca):
        return Y
    landmarks = Landmarks(pca[rows], rng)
    nearby = nearby_rows(landmarks.centers, pca[rows])
    interpolator = fit_local_linear(landmarks.centers, nearby, pca[rows], to_tensor(Y, pca.device))
    return to_numpy(torch.cat([interpolator(landmarks(chunk)) for chunk in pca.split(1024)]))
