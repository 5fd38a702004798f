"""Cross-validation of the landmarks: how far rows lie from landmarks that have not seen them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.kmeans import cluster_means
from eigenmap_training.novelty.split import N_SERIES_BLOCKS, SampleSplit
from eigenmap_training.out_of_sample.landmarks import N_NEAREST

_N_FOLDS = 10
# Rows scored besides the hold-out. With 3,000, the share beyond a 1% threshold is known to a fifth.
_MAX_QUERIES = 2500


@dataclass(frozen=True)
class UnseenRows:
    """m training rows, each with its k nearest landmarks from outside its own fold.

    Attributes
    ----------
    offsets : Tensor of shape (m, k, n_pca_components)
        From each landmark to the row, nearest first.
    pca : Tensor of shape (m, n_pca_components)
    residual : Tensor of shape (m,)
        The squared distance from the span of the principal axes.
    fold_sizes : list of int
        The rows are in the order of their folds.
    is_held_out : ndarray of shape (m,)
        Whether the principal axes were fitted without the row too.
    """

    offsets: Tensor
    pca: Tensor
    residual: Tensor
    fold_sizes: list[int]
    is_held_out: NDArray[np.bool_]


def cross_validate(
    split: SampleSplit, centers: Tensor | None, rng: np.random.Generator
) -> UnseenRows:
    """`centers` are k-means landmarks fitted without the hold-out, if the model has such."""
    sample, is_held_out = split.sample, split.is_held_out
    if centers is not None and not split.series:
        # So large a table holds out a thousand rows or more, which is enough.
        held_out = np.flatnonzero(is_held_out)
        parts = [(held_out[i::_N_FOLDS], centers) for i in range(_N_FOLDS)]
    else:
        parts = list(_folds(split, centers, rng))
    parts = [(rows, landmarks) for rows, landmarks in parts if len(rows)]
    k = min(N_NEAREST, *(len(landmarks) for _, landmarks in parts))
    offsets = [
        sample.pca[rows, None] - landmarks[nearest(sample.pca[rows], landmarks, k)]
        for rows, landmarks in parts
    ]
    rows = np.concatenate([rows for rows, _ in parts])
    sizes = [len(each) for each in offsets]
    residual = sample.residual[rows, 0]
    return UnseenRows(torch.cat(offsets), sample.pca[rows], residual, sizes, is_held_out[rows])


def _folds(
    split: SampleSplit, centers: Tensor | None, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.intp], Tensor]]:
    """Yield each fold's rows, and the landmarks that remain without that fold."""
    unique = np.flatnonzero(split.sample.is_unique)
    pca, n = split.sample.pca[unique], len(unique)
    folds = np.arange(n) * N_SERIES_BLOCKS // n if split.series else rng.permutation(n) % _N_FOLDS
    is_query = split.is_held_out[unique] | (rng.random(n) < _MAX_QUERIES / n)
    members = None if centers is None else nearest(pca, centers, 1)[:, 0]
    for fold in np.unique(folds):
        others = np.flatnonzero(folds != fold)
        landmarks = pca[others]
        if centers is not None and members is not None:
            landmarks = cluster_means(centers, landmarks, members[others])[members[others].unique()]
        yield unique[is_query & (folds == fold)], landmarks
