"""The out-of-sample stage of every method: from an embedding of the sample to an `Embedder`."""

import numpy as np
from numpy.typing import NDArray
from torch import nn

from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.layout.base import Embedding
from eigenmap_training.model.embedder import Embedder
from eigenmap_training.neighbors.kmeans import lloyd_step
from eigenmap_training.out_of_sample.classifier import Classifier
from eigenmap_training.out_of_sample.fallback import fit_fallback
from eigenmap_training.out_of_sample.interpolation import fit_interpolator
from eigenmap_training.out_of_sample.landmarks import Landmarks, k_means_landmarks
from eigenmap_training.out_of_sample.maps import LandmarkMap, NetworkMap, OutOfSampleMap
from eigenmap_training.out_of_sample.threshold import calibrate_threshold
from eigenmap_training.preprocessing.projection import MAX_ROW_LANDMARKS
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.spectral.network import Eigenfunctions

# k-means landmarks are refitted on all rows only if at least this share was held out.
_MIN_REFIT_SHARE = 0.05


def fit_embedders(
    sample: TrainingSample,
    is_held_out: NDArray[np.bool_],
    eigenfunctions: Eigenfunctions,
    embedding: Embedding | None,
    classifier: Classifier | None,
    context: FitContext,
) -> tuple[Embedder, Embedder]:
    """Fit the landmarks on the training split, calibrate on the hold-out, and refit on both.

    Returns the embedder before the refit, for measuring quality on the hold-out, and after it.
    """
    pca, rng, progress = sample.pca, context.rng, context.progress
    train = np.flatnonzero(sample.is_unique & ~is_held_out)
    unique = np.flatnonzero(sample.is_unique)
    keeps_rows = len(unique) <= MAX_ROW_LANDMARKS
    with progress.stage("landmarks"):
        centers = pca[train]
        if not keeps_rows:
            centers = k_means_landmarks(centers, sample.points.shape[1], rng)
        landmarks = Landmarks(centers, rng)
        landmark_rows = train if keeps_rows else train[:0]
        threshold = calibrate_threshold(
            landmarks, sample, is_held_out, landmark_rows, rng, context.notes
        )
    if embedding is not None and not isinstance(embedding.coordinates, nn.Module):
        Y, spectral = to_tensor(embedding.coordinates, pca.device), eigenfunctions.network
        fallback = fit_fallback(sample, Y, landmarks, threshold.distance, spectral, rng, progress)

    def assemble(landmarks: Landmarks, rows: NDArray[np.intp]) -> Embedder:
        map: OutOfSampleMap | None = None
        if embedding is not None and isinstance(embedding.coordinates, nn.Module):
            map = NetworkMap(embedding.coordinates, embedding.space)
        elif embedding is not None:
            interpolator = fit_interpolator(landmarks.centers, pca[rows], Y[rows])
            map = LandmarkMap(interpolator, fallback, threshold.fade_width, embedding.space)
        projection = sample.builder.projection
        return Embedder(projection, eigenfunctions, landmarks, threshold.distance, map, classifier)

    with progress.stage("interpolation"):
        validation = assemble(landmarks, train)
        if not keeps_rows and is_held_out.mean() < _MIN_REFIT_SHARE:
            return validation, validation
        centers = pca[unique] if keeps_rows else lloyd_step(centers, pca[unique])
        return validation, assemble(Landmarks(centers, rng), unique)
