"""Local structure: how well an embedding keeps each row's nearest neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.neighbors import ExactNeighbors, smallest_k
from eigenmap.spectrum import Floats
from eigenmap_training.metrics.validation import MAX_ROWS, check_n_neighbors, sampled_searches


@dataclass(frozen=True)
class NeighborhoodScores:
    """Scores for each row, [n]. The public metrics are their means."""

    recall: Floats
    trustworthiness: Floats
    continuity: Floats


def neighbours_kept(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 15,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """k-NN recall: the share of a row's k nearest neighbours that the embedding keeps.

    Rows that tie for a position among the k nearest, such as duplicates, all count as correct.

    Parameters
    ----------
    rows : array-like or sparse matrix of shape (n_rows, n_columns)
        The input data. It is not scaled.
    places : array-like of shape (n_rows, n_components)
        The embedding of `rows`. Distances in it are Euclidean.
    n_neighbors : int, default=15
        The neighbourhood size k. It must be less than half the number of scored rows.
    metric : str, default="euclidean"
        The distance between `rows`: any `metric` that the estimators take.
    max_rows : int or None, default=5000
        Score a random sample of at most this many rows, or all of them if None. The time grows
        with its square.
    random_state : int or None, default=0
        The seed of the sample. Every metric draws the same sample from the same seed.

    Returns
    -------
    float
        The mean over rows, from 0 to 1. A random embedding of n rows scores about k / n.

    References
    ----------
    Kobak and Berens, "The art of using t-SNE for single-cell transcriptomics", 2019.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.decomposition import PCA
    >>> from eigenmap_training.metrics import neighbours_kept
    >>> rows = load_digits().data[:500]
    >>> round(neighbours_kept(rows, PCA(2).fit_transform(rows)), 2)
    0.36
    """
    searches = sampled_searches(rows, places, metric, max_rows, random_state)
    return float(neighborhood_scores(*searches, n_neighbors).recall.mean())


def trustworthiness(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 15,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """How close a row's neighbours in the embedding are to it in the input.

    The score is ``1 - 2 / (n k (2n - 3k - 1)) * sum(max(0, r_ij - k))``. The sum runs over each row
    i and its k nearest neighbours j in the embedding, and r_ij is the rank of j by distance from i
    in the input.

    Parameters
    ----------
    rows : array-like or sparse matrix of shape (n_rows, n_columns)
        The input data. It is not scaled.
    places : array-like of shape (n_rows, n_components)
        The embedding of `rows`. Distances in it are Euclidean.
    n_neighbors : int, default=15
        The neighbourhood size k. It must be less than half the number of scored rows.
    metric : str, default="euclidean"
        The distance between `rows`: any `metric` that the estimators take.
    max_rows : int or None, default=5000
        Score a random sample of at most this many rows, or all of them if None. The time grows
        with its square.
    random_state : int or None, default=0
        The seed of the sample. Every metric draws the same sample from the same seed.

    Returns
    -------
    float
        From 0 to 1, where 1 means no false neighbours. A random embedding scores about 0.5.

    References
    ----------
    Venna and Kaski, "Neighborhood preservation in nonlinear projection methods: an experimental
    study", 2001.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.decomposition import PCA
    >>> from eigenmap_training.metrics import trustworthiness
    >>> rows = load_digits().data[:500]
    >>> round(trustworthiness(rows, PCA(2).fit_transform(rows)), 2)
    0.86
    """
    searches = sampled_searches(rows, places, metric, max_rows, random_state)
    return float(neighborhood_scores(*searches, n_neighbors).trustworthiness.mean())


def continuity(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 15,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """How close a row's neighbours in the input are to it in the embedding.

    This is `trustworthiness` with the two spaces exchanged.

    Parameters
    ----------
    rows : array-like or sparse matrix of shape (n_rows, n_columns)
        The input data. It is not scaled.
    places : array-like of shape (n_rows, n_components)
        The embedding of `rows`. Distances in it are Euclidean.
    n_neighbors : int, default=15
        The neighbourhood size k. It must be less than half the number of scored rows.
    metric : str, default="euclidean"
        The distance between `rows`: any `metric` that the estimators take.
    max_rows : int or None, default=5000
        Score a random sample of at most this many rows, or all of them if None. The time grows
        with its square.
    random_state : int or None, default=0
        The seed of the sample. Every metric draws the same sample from the same seed.

    Returns
    -------
    float
        From 0 to 1, where 1 means no missing neighbours. A random embedding scores about 0.5.

    References
    ----------
    Venna and Kaski, "Neighborhood preservation in nonlinear projection methods: an experimental
    study", 2001.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.decomposition import PCA
    >>> from eigenmap_training.metrics import continuity
    >>> rows = load_digits().data[:500]
    >>> round(continuity(rows, PCA(2).fit_transform(rows)), 2)
    0.95
    """
    searches = sampled_searches(rows, places, metric, max_rows, random_state)
    return float(neighborhood_scores(*searches, n_neighbors).continuity.mean())


def neighbor_recall(true_indices: NDArray[np.integer], found_indices: NDArray[np.integer]) -> float:
    """The share of each row's `true_indices` [n, k] that are among its `found_indices` [n, m]."""
    return float((true_indices[:, :, None] == found_indices[:, None, :]).any(axis=2).mean())


def neighborhood_scores(
    original: ExactNeighbors, embedded: ExactNeighbors, k: int
) -> NeighborhoodScores:
    n = len(original)
    check_n_neighbors(k, (n - 1) // 2, n)
    input_ranks, embedding_ranks = np.empty((2, n, k))
    blocks = zip(original.distance_blocks(), embedded.distance_blocks(), strict=True)
    for (part, before), (_, after) in blocks:
        input_ranks[part] = _ranks(before, smallest_k(after, k))
        embedding_ranks[part] = _ranks(after, smallest_k(before, k))
    max_penalty = k * (2 * n - 3 * k - 1) / 2
    return NeighborhoodScores(
        # From ranks rather than `neighbor_recall`, which would count a tied neighbour as wrong.
        recall=(input_ranks <= k).mean(axis=1),
        trustworthiness=1 - np.maximum(input_ranks - k, 0).sum(axis=1) / max_penalty,
        continuity=1 - np.maximum(embedding_ranks - k, 0).sum(axis=1) / max_penalty,
    )


def _ranks(distances: Floats, indices: NDArray[np.intp]) -> Floats:
    """The rank, from 1, of each of `indices` [m, k] within its row of `distances` [m, n].

    A tie takes its lowest rank if that is at most k, so duplicates are interchangeable. Otherwise
    it takes its mean rank, so sparse rows with no column in common do not all count as near.
    """
    ranks = np.empty(indices.shape)
    for i, (row, ordered) in enumerate(zip(distances, np.sort(distances, axis=1), strict=True)):
        lowest = 1 + ordered.searchsorted(row[indices[i]])
        highest = ordered.searchsorted(row[indices[i]], side="right")
        ranks[i] = np.where(lowest <= indices.shape[1], lowest, (lowest + highest) / 2)
    return ranks
