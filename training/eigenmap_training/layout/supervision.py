"""Supervised and semi-supervised maps: labels change the affinities that a layout matches."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.errors import InputError
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.runtime.devices import to_numpy

_UNLABELED = ("", "-1")
# An edge between classes keeps exp(-_DECAY w / (1 - w)) of its affinity. At w = 0.5 that is the
# share that it keeps in umap-learn.
_DECAY = 5.0
# What a row loses goes to this many rows of its own class, the nearest among at most so many.
_CLASS_NEIGHBORS = 10
_MAX_CANDIDATES = 10_000


@dataclass(frozen=True)
class Supervision:
    """`classes` numbers the label of each row of the user's table, and is -1 where it has none."""

    classes: NDArray[np.intp]
    weight: float

    @classmethod
    def from_labels(cls, labels: NDArray[Any] | None, weight: float) -> Self:
        if labels is None:
            raise InputError("target_weight needs labels: pass y, or name them with --label.")
        names, classes = np.unique(labels.astype(str), return_inverse=True)
        # As with classify, -1 is a class only if there is no more than one other.
        n_named = np.count_nonzero(names != "")
        is_class = ~np.isin(names, _UNLABELED[: 1 + (n_named > 2)])
        n_classes, is_labeled = np.count_nonzero(is_class), is_class[classes]
        if n_classes < 2 or n_classes > max(20, is_labeled.sum() / 2):
            raise InputError(
                "target_weight needs labels that sort the rows into two or more classes, and "
                f"{is_labeled.sum():,} labelled rows have {n_classes:,} different labels. Put a "
                "continuous target in bins."
            )
        return cls(np.where(is_labeled, classes, -1), weight)

    def apply(self, W: sp.csr_array, sample: TrainingSample) -> sp.csr_array:
        """Move affinity from the edges between classes to each row's nearest rows of its class.

        `W` is symmetric, and so is the result. The edges of unlabelled rows stay as they are.
        """
        classes, edges = self.classes[sample.indices], W.tocoo(copy=True)
        heads, tails = classes[edges.row], classes[edges.col]
        kept = np.exp(-_DECAY * self.weight / max(1 - self.weight, 1e-6))
        removed = (1 - kept) * edges.data * ((heads != tails) & (heads >= 0) & (tails >= 0))
        edges.data -= removed
        losses = np.bincount(edges.row, removed, len(classes))
        added = sp.diags_array(losses) @ _class_neighbors(classes, sample.pca, losses > 0)
        result = (edges + (added + added.T) / 2).tocsr().astype(W.dtype)
        result.eliminate_zeros()
        return result


def _class_neighbors(
    classes: NDArray[np.intp], pca: Tensor, is_query: NDArray[np.bool_]
) -> sp.csr_array:
    """The directed (n, n) graph from each query to its nearest rows of the same class.

    A query's weights sum to 1, unless it is alone in its class.
    """
    heads, tails = [np.empty(0, np.intp)], [np.empty(0, np.intp)]
    for number in np.unique(classes[is_query]):
        members = np.flatnonzero(classes == number)
        queries = members[is_query[members]]
        candidates = members[:: 1 + len(members) // _MAX_CANDIDATES]
        k = min(_CLASS_NEIGHBORS + 1, len(candidates))
        heads.append(queries.repeat(k))
        tails.append(candidates[to_numpy(nearest(pca[queries], pca[candidates], k)).ravel()])
    rows, columns = np.concatenate(heads), np.concatenate(tails)
    rows, columns = rows[rows != columns], columns[rows != columns]
    return sp.csr_array((1 / np.bincount(rows)[rows], (rows, columns)), (len(classes),) * 2)
