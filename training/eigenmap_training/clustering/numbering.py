"""The clusters' numbers: by falling size, or those of an older model."""

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics.cluster import contingency_matrix

from eigenmap_training.layout.alignment import AlignmentReference

# A cluster survives if it and an old one have this Jaccard index. Of a cluster that splits in two,
# the larger part keeps the number.
_MIN_OVERLAP = 0.3


def number_clusters(
    labels: NDArray[np.intp], reference: AlignmentReference | None
) -> NDArray[np.int64]:
    """The number of each label from 0 to `labels.max()`.

    Under `align_to`, a cluster that survives keeps its number. New clusters are numbered after all
    of the old model's, so that no number of the old model changes its meaning.
    """
    sizes = np.bincount(labels)
    numbers, first_free = np.full(len(sizes), -1, np.int64), 0
    if reference is not None and reference.cluster is not None:
        for label, number in _survivors(labels, reference.cluster, reference.is_known).items():
            numbers[label] = number
        first_free = reference.next_cluster
    by_size = np.argsort(-sizes, kind="stable")
    unnumbered = by_size[numbers[by_size] < 0]
    numbers[unnumbered] = first_free + np.arange(len(unnumbered))
    return numbers


def _survivors(
    labels: NDArray[np.intp], old: NDArray[np.int64], is_known: NDArray[np.bool_]
) -> dict[int, int]:
    """Pair new labels with old numbers, greedily by overlap. A novel row has no old cluster."""
    new_ids, old_ids = np.unique(labels[is_known]), np.unique(old[is_known])
    shared = contingency_matrix(labels[is_known], old[is_known])
    overlap = shared / (np.bincount(labels)[new_ids, None] + shared.sum(0) - shared)
    pairs = {}
    while overlap.max() >= _MIN_OVERLAP:
        i, j = np.unravel_index(overlap.argmax(), overlap.shape)
        pairs[int(new_ids[i])] = int(old_ids[j])
        overlap[i], overlap[:, j] = 0, 0
    return pairs
