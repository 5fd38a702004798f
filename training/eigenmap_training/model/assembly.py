"""The out-of-sample stage of every method: from an embedding of the sample to an `Embedder`."""

import numpy as np
from numpy.typing import NDArray
from torch import nn

from eigenmap_training.clustering.vote import ClusterVote
from eigenmap_training.layout.base import Embedding
from eigenmap_training.model.embedder import Embedder
from eigenmap_training.neighbors.kmeans import lloyd_step
from eigenmap_training.novelty.calibration import fit_fade, fit_novelty
from eigenmap_training.novelty.folds import cross_validate
from eigenmap_training.novelty.split import Split
from eigenmap_training.out_of_sample.classifier import Classifier
from eigenmap_training.out_of_sample.fallback import fit_fallback
from eigenmap_training.out_of_sample.interpolation import fit_interpolator, nearby_rows
from eigenmap_training.out_of_sample.landmarks import Landmarks, k_means_landmarks
from eigenmap_training.out_of_sample.maps import LandmarkMap, NetworkMap, OutOfSampleMap
from eigenmap_training.preprocessing.projection import MAX_ROW_LANDMARKS
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.spectral.network import Eigenfunctions

# k-means landmarks are refitted on all rows only if at least this share was held out. Those of a
# series always are, since its hold-out has stretches that no other row resembles.
_MIN_REFIT_SHARE = 0.05


def fit_embedders(
    split: Split,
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
    keeps_rows = len(unique) <= MAX_ROW_LANDMARKS
    with progress.stage("landmarks"):
        centers = pca[train]
        if not keeps_rows:
            centers = k_means_landmarks(centers, sample.points.shape[1], rng)
        landmarks = Landmarks(centers, rng)
        unseen = cross_validate(split, None if keeps_rows else centers, rng)
        fade = fit_fade(unseen)
        novelty = fit_novelty(unseen, split)
    if embedding is not None and not isinstance(embedding.coordinates, nn.Module):
        Y, spectral = to_tensor(embedding.coordinates, pca.device), eigenfunctions.network
        fallback = fit_fallback(sample, Y, landmarks, fade.distance, spectral, rng, progress)

    def assemble(landmarks: Landmarks, rows: NDArray[np.intp]) -> Embedder:
        if embedding is None or clusters is None:
            return Embedder(projection, eigenfunctions, landmarks, novelty, None, classifier, None)
        nearby = nearby_rows(landmarks.centers, pca[rows])
        vote = ClusterVote(to_tensor(clusters[rows], pca.device)[nearby[:, 0]])
        map: OutOfSampleMap
        if isinstance(embedding.coordinates, nn.Module):
            map = NetworkMap(embedding.coordinates, embedding.space)
        else:
            interpolator = fit_interpolator(landmarks.centers, nearby, pca[rows], Y[rows])
            map = LandmarkMap(interpolator, fallback, fade, embedding.space)
        return Embedder(projection, eigenfunctions, landmarks, novelty, map, classifier, vote)

    with progress.stage("interpolation"):
        validation = assemble(landmarks, train)
        if not keeps_rows and not split.series and split.is_held_out.mean() < _MIN_REFIT_SHARE:
            return validation, validation
        centers = pca[unique] if keeps_rows else lloyd_step(centers, pca[unique])
        return validation, assemble(Landmarks(centers, rng), unique)
