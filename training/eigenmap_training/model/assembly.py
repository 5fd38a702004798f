"""The out-of-sample stage of every method: from an embedding of the sample to an `Embedder`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.clustering.vote import ClusterVote
from eigenmap_training.layout.base import Embedding
from eigenmap_training.model.embedder import Embedder
from eigenmap_training.neighbors.kmeans import lloyd_step
from eigenmap_training.novelty.calibration import fit_fade, fit_novelty
from eigenmap_training.novelty.folds import cross_validate
from eigenmap_training.novelty.split import SampleSplit
from eigenmap_training.out_of_sample.classifier import Classifier
from eigenmap_training.out_of_sample.fallback import fit_fallback
from eigenmap_training.out_of_sample.interpolation import Interpolator
from eigenmap_training.out_of_sample.landmarks import (
    N_NEAREST,
    Landmarks,
    append_embedding,
    k_means_landmarks,
)
from eigenmap_training.out_of_sample.local_linear import fit_local_linear, nearby_rows
from eigenmap_training.out_of_sample.maps import Fade, LandmarkMap, NetworkMap, OutOfSampleMap
from eigenmap_training.out_of_sample.row_landmarks import (
    fit_label_interpolator,
    fit_row_interpolator,
)
from eigenmap_training.preprocessing.projection import MAX_ROW_LANDMARKS, max_row_landmarks
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.spectral.network import Eigenfunctions

# Without Jacobians, a row is interpolated from this many landmarks, but from at most this share of
# them. More keep more of its neighbours, and blur small clusters.
_N_NEAREST_ROWS = 16
_MAX_NEAREST_SHARE = 1 / 8
# Adopted and supervised maps are mostly used to transfer labels, which more landmarks do better.
_N_NEAREST_ADOPTED, _N_NEAREST_SUPERVISED = 24, 48
# k-means landmarks are refitted on all rows only if at least this share was held out. Those of a
# series always are, since its hold-out has stretches that no other row resembles.
_MIN_REFIT_SHARE = 0.05


@dataclass(frozen=True)
class _LandmarkPlan:
    """What the landmarks are, and from how many a row is interpolated.

    Up to `max_row_landmarks` rows, and always for an adopted or supervised map, the landmarks are
    the rows themselves. Beyond that they are k-means centres. Centres have Jacobians, and so do
    Isomap's landmarks at any size. Where no map is interpolated, landmarks serve only `novelty` and
    `cluster`.
    """

    keeps_rows: bool
    has_jacobians: bool = False
    n_nearest: int = N_NEAREST

    @classmethod
    def choose(cls, embedding: Embedding | None, n_rows: int, n_features: int) -> Self:
        keeps_rows, max_nearest = n_rows <= max_row_landmarks(n_features), _N_NEAREST_ROWS
        if embedding is None or isinstance(embedding.coordinates, nn.Module):
            return cls(keeps_rows)
        if embedding.keeps_rows:
            max_nearest = _N_NEAREST_ADOPTED if embedding.classes is None else _N_NEAREST_SUPERVISED
        elif embedding.has_units or not keeps_rows:
            # Jacobians suit a map that keeps distances, and take too much room for many landmarks.
            return cls(keeps_rows and n_rows <= MAX_ROW_LANDMARKS, has_jacobians=True)
        return cls(True, False, int(np.clip(_MAX_NEAREST_SHARE * n_rows, N_NEAREST, max_nearest)))


@dataclass(frozen=True)
class _LandmarkFit:
    """Landmarks for the sample's `rows`.

    `points` are those rows and `centers` the landmarks, both in the space that k-means runs in,
    whose first columns are the PCA coordinates.
    """

    plan: _LandmarkPlan
    rows: NDArray[np.intp]
    points: Tensor
    centers: Tensor
    landmarks: Landmarks

    @cached_property
    def nearby(self) -> Tensor:
        """For each landmark, the positions in `rows` of the nearest rows, nearest first."""
        return nearby_rows(self.centers, self.points)

    def vote(self, clusters: NDArray[np.int64]) -> ClusterVote:
        labels = to_tensor(clusters[self.rows], self.points.device)
        return ClusterVote(labels if self.plan.keeps_rows else labels[self.nearby[:, 0]])

    def interpolator(self, sample: TrainingSample, embedding: Embedding, Y: Tensor) -> Interpolator:
        rows = self.rows
        if embedding.keeps_rows:
            return fit_label_interpolator(Y, rows, embedding.classes)
        if self.plan.has_jacobians:
            return fit_local_linear(self.landmarks.centers, self.nearby, sample.pca[rows], Y[rows])
        return fit_row_interpolator(Y, sample.neighbors.indices, rows)


def fit_embedders(
    split: SampleSplit,
    eigenfunctions: Eigenfunctions,
    embedding: Embedding | None,
    clusters: NDArray[np.int64] | None,
    classifier: Classifier | None,
    context: FitContext,
) -> tuple[Embedder, Embedder, float]:
    """Fit the landmarks on the training split, calibrate on unseen rows, and refit on all rows.

    Returns the embedder before the refit, for measuring quality on the hold-out; that after it;
    and the share of held-out rows that are novel.
    """
    sample, rng = split.sample, context.rng
    train = np.flatnonzero(sample.is_unique & ~split.is_held_out)
    unique, n_features = np.flatnonzero(sample.is_unique), sample.points.shape[1]
    plan = _LandmarkPlan.choose(embedding, len(unique), n_features)
    points, width = _k_means_points(split, embedding, plan), sample.pca.shape[1]

    def landmark_fit(rows: NDArray[np.intp], centers: Tensor) -> _LandmarkFit:
        landmarks = Landmarks(centers[:, :width], rng, plan.n_nearest)
        return _LandmarkFit(plan, rows, points[rows], centers, landmarks)

    with context.progress.stage("landmarks"):
        centers = points[train]
        centers = centers if plan.keeps_rows else k_means_landmarks(centers, n_features, rng)
        first = landmark_fit(train, centers)
        unseen = cross_validate(split, None if plan.keeps_rows else centers[:, :width], rng)
        fade = fit_fade(unseen)
        novelty, novel_share = fit_novelty(unseen, split)
    fit_map = _map_fitter(sample, eigenfunctions, embedding, first.landmarks, fade, context)

    def assemble(fit: _LandmarkFit) -> Embedder:
        vote = None if clusters is None else fit.vote(clusters)
        projection, map = sample.builder.projection, fit_map(fit)
        return Embedder(projection, eigenfunctions, fit.landmarks, novelty, map, classifier, vote)

    eigenfunctions.trained()  # Wait here, or the next stage's time would include the network's.
    with context.progress.stage("interpolation"):
        validation = assemble(first)
        if not plan.keeps_rows and not split.series and split.is_held_out.mean() < _MIN_REFIT_SHARE:
            return validation, validation, novel_share
        centers = points[unique] if plan.keeps_rows else lloyd_step(centers, points[unique])
        return validation, assemble(landmark_fit(unique, centers)), novel_share


def _k_means_points(split: SampleSplit, embedding: Embedding | None, plan: _LandmarkPlan) -> Tensor:
    """The PCA coordinates, followed by the embedding where that gives better landmarks."""
    pca = split.sample.pca
    if embedding is None or isinstance(embedding.coordinates, nn.Module):
        return pca
    if plan.keeps_rows or split.series or pca.shape[1] == split.sample.points.shape[1]:
        return pca
    return append_embedding(pca, to_tensor(embedding.coordinates, pca.device))


def _map_fitter(
    sample: TrainingSample,
    eigenfunctions: Eigenfunctions,
    embedding: Embedding | None,
    landmarks: Landmarks,
    fade: Fade,
    context: FitContext,
) -> Callable[[_LandmarkFit], OutOfSampleMap | None]:
    """A function that fits the map to some landmarks. All its maps share one fallback network."""
    if embedding is None:
        return lambda _: None
    if isinstance(embedding.coordinates, nn.Module):
        network_map = NetworkMap(embedding.coordinates, embedding.space)
        return lambda _: network_map
    Y, spectral = to_tensor(embedding.coordinates, sample.pca.device), eigenfunctions.network
    fallback = fit_fallback(
        sample, Y, landmarks, fade.distance, spectral, context.rng, context.progress
    )
    return lambda fit: LandmarkMap(
        fit.interpolator(sample, embedding, Y), fallback, fade, embedding.space
    )
