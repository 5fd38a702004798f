"""The out-of-sample stage of every method: from an embedding of the sample to an `Embedder`."""

from dataclasses import dataclass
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
from eigenmap_training.out_of_sample.maps import LandmarkMap, NetworkMap, OutOfSampleMap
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
    """Whether the landmarks are rows and have Jacobians, and from how many a row is interpolated.

    Up to `max_row_landmarks` rows, and always for an adopted or supervised map, the landmarks are
    the rows themselves, without Jacobians. Beyond that they are k-means centres with Jacobians.
    Isomap has Jacobians at any size. Where no map is interpolated, landmarks serve only `novelty`
    and `cluster`.
    """

    keeps_rows: bool
    has_jacobians: bool
    n_nearest: int

    @classmethod
    def choose(cls, embedding: Embedding | None, n_rows: int, n_features: int) -> Self:
        keeps_rows, max_nearest = n_rows <= max_row_landmarks(n_features), _N_NEAREST_ROWS
        if embedding is None or isinstance(embedding.coordinates, nn.Module):
            return cls(keeps_rows, not keeps_rows, N_NEAREST)
        if embedding.keeps_rows:
            max_nearest = _N_NEAREST_ADOPTED if embedding.classes is None else _N_NEAREST_SUPERVISED
        elif embedding.has_units or not keeps_rows:
            # Jacobians suit a map that keeps distances, and take too much room for many landmarks.
            return cls(keeps_rows and n_rows <= MAX_ROW_LANDMARKS, True, N_NEAREST)
        return cls(True, False, int(np.clip(_MAX_NEAREST_SHARE * n_rows, N_NEAREST, max_nearest)))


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
    sample, rng, progress = split.sample, context.rng, context.progress
    pca, projection = sample.pca, sample.builder.projection
    train = np.flatnonzero(sample.is_unique & ~split.is_held_out)
    unique = np.flatnonzero(sample.is_unique)
    plan, Y = _LandmarkPlan.choose(embedding, len(unique), sample.points.shape[1]), None
    if embedding is not None and not isinstance(embedding.coordinates, nn.Module):
        Y = to_tensor(embedding.coordinates, pca.device)
    # k-means runs on `points`, whose first `width` columns are the PCA coordinates.
    points, width, keeps_rows = pca, pca.shape[1], plan.keeps_rows
    if Y is not None and not keeps_rows and width < sample.points.shape[1] and not split.series:
        points = append_embedding(pca, Y)

    with progress.stage("landmarks"):
        centers = points[train]
        if not keeps_rows:
            centers = k_means_landmarks(centers, sample.points.shape[1], rng)
        landmarks = Landmarks(centers[:, :width], rng, plan.n_nearest)
        unseen = cross_validate(split, None if keeps_rows else centers[:, :width], rng)
        fade = fit_fade(unseen)
        novelty, novel_share = fit_novelty(unseen, split)
    if Y is not None:
        spectral = eigenfunctions.network
        fallback = fit_fallback(sample, Y, landmarks, fade.distance, spectral, rng, progress)

    def assemble(landmarks: Landmarks, centers: Tensor, rows: NDArray[np.intp]) -> Embedder:
        if embedding is None or clusters is None:
            return Embedder(projection, eigenfunctions, landmarks, novelty, None, classifier, None)
        nearby = nearby_rows(centers, points[rows]) if plan.has_jacobians else None
        labels = to_tensor(clusters[rows], pca.device)
        vote = ClusterVote(labels if nearby is None else labels[nearby[:, 0]])
        map: OutOfSampleMap
        if isinstance(embedding.coordinates, nn.Module):
            map = NetworkMap(embedding.coordinates, embedding.space)
        else:
            assert Y is not None
            interpolator = _interpolator(landmarks, nearby, sample, rows, Y, embedding)
            map = LandmarkMap(interpolator, fallback, fade, embedding.space)
        return Embedder(projection, eigenfunctions, landmarks, novelty, map, classifier, vote)

    with progress.stage("interpolation"):
        validation = assemble(landmarks, centers, train)
        if not keeps_rows and not split.series and split.is_held_out.mean() < _MIN_REFIT_SHARE:
            return validation, validation, novel_share
        centers = points[unique] if keeps_rows else lloyd_step(centers, points[unique])
        landmarks = Landmarks(centers[:, :width], rng, plan.n_nearest)
        return validation, assemble(landmarks, centers, unique), novel_share


def _interpolator(
    landmarks: Landmarks,
    nearby: Tensor | None,
    sample: TrainingSample,
    rows: NDArray[np.intp],
    Y: Tensor,
    embedding: Embedding,
) -> Interpolator:
    if embedding.keeps_rows:
        return fit_label_interpolator(Y, rows, embedding.classes)
    if nearby is None:
        return fit_row_interpolator(Y, sample.neighbors.indices, rows)
    return fit_local_linear(landmarks.centers, nearby, sample.pca[rows], Y[rows])
