"""Global structure: how well an embedding keeps the order of pairwise distances."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr

from eigenmap.neighbors import ExactNeighbors
from eigenmap_training.metrics.validation import MAX_ROWS, sampled_searches

# More pairs than this change only the third decimal place.
_MAX_PAIRS = 500_000


def distance_rank(
    rows: Any,
    places: Any,
    *,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """Spearman's correlation between pairwise distances in the input and in the embedding.

    All pairs are used for up to 1,000 rows, and about 500,000 random pairs beyond that.

    Parameters
    ----------
    rows : array-like or sparse matrix of shape (n_rows, n_columns)
        The input data. It is not scaled.
    places : array-like of shape (n_rows, n_components)
        The embedding of `rows`. Distances in it are Euclidean.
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
        From -1 to 1. A random embedding scores about 0. The result is 0 if all distances on either
        side are equal.

    References
    ----------
    Kobak and Berens, "The art of using t-SNE for single-cell transcriptomics", 2019.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.decomposition import PCA
    >>> from eigenmap_training.metrics import distance_rank
    >>> rows = load_digits().data[:500]
    >>> round(distance_rank(rows, PCA(2).fit_transform(rows)), 2)
    0.62
    """
    searches = sampled_searches(rows, places, metric, max_rows, random_state)
    return pairwise_spearman(*searches, random_state)


def pairwise_spearman(
    original: ExactNeighbors, embedded: ExactNeighbors, random_state: int | None
) -> float:
    n, rng, pairs = len(original), np.random.default_rng(random_state), []
    share = _MAX_PAIRS / (n * (n - 1) / 2)
    blocks = zip(original.distance_blocks(), embedded.distance_blocks(), strict=True)
    for (part, before), (_, after) in blocks:
        chosen = (np.arange(n) > np.arange(n)[part, None]) & (rng.random(before.shape) < share)
        pairs.append([before[chosen], after[chosen]])
    return spearman(*np.hstack(pairs))


def spearman(first: NDArray[Any], second: NDArray[Any]) -> float:
    """Spearman's correlation of two vectors, or 0 if either is constant."""
    return float(spearmanr(first, second)[0]) if np.ptp(first) and np.ptp(second) else 0.0
