"""The out-of-sample stage of every method: from an embedding of the sample to an `Embedder`."""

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
from eigenmap_training.out_of_sample.landmarks import N_NEAREST, Landmarks, k_means_landmarks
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


def fit_embedders(
    split: SampleSplit,
    eigenfunctions: Eigenfunctions,
    embedding: Embedding | None,
    clusters: NDArray[np.int64] | None,
    classifier: Classifier | None,
    context: FitContext,
) -> tuple[Embedder, Embedder]:
    """Fit the landmarks on the training split, calibrate on unseen rows, and refit on all rows.

    Returns the embedder before the refit, for measuring quality on the hold-out, and after it.
    """
    sample, rng, progress = split.sample, context.rng, context.progress
    pca, projection = sample.pca, sample.builder.projection
    train = np.flatnonzero(sample.is_unique & ~split.is_held_out)
    unique = np.flatnonzero(sample.is_unique)
    # Jacobians suit a map that keeps distances, and they take too much room for many landmarks.
    is_smooth = embedding is not None and embedding.has_units
    limit = MAX_ROW_LANDMARKS if is_smooth else max_row_landmarks(sample.points.shape[1])
    keeps_rows = len(unique) <= limit or (embedding is not None and embedding.keeps_rows)
    Y = None
    if embedding is not None and not isinstance(embedding.coordinates, nn.Module):
        Y = to_tensor(embedding.coordinates, pca.device)
    is_linear = is_smooth or not keeps_rows
    k = int(np.clip(_MAX_NEAREST_SHARE * len(unique), N_NEAREST, _max_nearest(embedding)))
    k = N_NEAREST if is_linear or Y is None else k

    with progress.stage("landmarks"):
        centers = pca[train]
        if not keeps_rows:
            centers = k_means_landmarks(centers, sample.points.shape[1], rng)
        landmarks = Landmarks(centers, rng, k)
        unseen = cross_validate(split, None if keeps_rows else centers, rng)
        fade = fit_fade(unseen)
        novelty = fit_novelty(unseen, split)
    if Y is not None:
        spectral = eigenfunctions.network
        fallback = fit_fallback(sample, Y, landmarks, fade.distance, spectral, rng, progress)

    def assemble(landmarks: Landmarks, rows: NDArray[np.intp]) -> Embedder:
        if embedding is None or clusters is None:
            return Embedder(projection, eigenfunctions, landmarks, novelty, None, classifier, None)
        nearby = nearby_rows(landmarks.centers, pca[rows]) if is_linear else None
        labels = to_tensor(clusters[rows], pca.device)
        vote = ClusterVote(labels if nearby is None else labels[nearby[:, 0]])
        map: OutOfSampleMap
        if isinstance(embedding.coordinates, nn.Module):
            map = NetworkMap(embedding.coordinates, embedding.space)
        else:
            interpolator = _interpolator(landmarks, nearby, sample, rows, Y, embedding)
            map = LandmarkMap(interpolator, fallback, fade, embedding.space)
        return Embedder(projection, eigenfunctions, landmarks, novelty, map, classifier, vote)

    with progress.stage("interpolation"):
        validation = assemble(landmarks, train)
        if not keeps_rows and not split.series and split.is_held_out.mean() < _MIN_REFIT_SHARE:
            return validation, validation
        centers = pca[unique] if keeps_rows else lloyd_step(centers, pca[unique])
        return validation, assemble(Landmarks(centers, rng, k), unique)


def _max_nearest(embedding: Embedding | None) -> int:
    if embedding is None or not embedding.keeps_rows:
        return _N_NEAREST_ROWS
    return _N_NEAREST_ADOPTED if embedding.classes is None else _N_NEAREST_SUPERVISED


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
