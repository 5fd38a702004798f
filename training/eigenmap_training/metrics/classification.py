"""Class structure: how well a row's neighbours predict its label."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from eigenmap.errors import InputError
from eigenmap.neighbors import smallest_k
from eigenmap_training.metrics.validation import (
    MAX_ROWS,
    check_n_neighbors,
    exact_neighbors,
    sample_together,
)


def knn_accuracy(
    places: Any,
    labels: Any,
    *,
    known: tuple[Any, Any] | None = None,
    n_neighbors: int = 5,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """The accuracy of a k-nearest-neighbour classifier in the embedding.

    A tied vote goes to the label that sorts first.

    Parameters
    ----------
    places : array-like or sparse matrix of shape (n_rows, n_components)
        The embedding. Pass the input rows instead to get the accuracy before embedding.
    labels : array-like of shape (n_rows,)
        The class of each row.
    known : tuple of (places, labels) or None, default=None
        The classifier's training set, which is sampled to `max_rows` too. If None, each row is
        classified from the other rows (leave-one-out).
    n_neighbors : int, default=5
        The number of neighbours that vote.
    metric : str, default="euclidean"
        The distance between `places`: any `metric` that the estimators take.
    max_rows : int or None, default=5000
        Score a random sample of at most this many rows, or all of them if None. The time grows
        with its square.
    random_state : int or None, default=0
        The seed of the sample. Every metric draws the same sample from the same seed.

    Returns
    -------
    float
        The share of rows that are classified correctly.

    References
    ----------
    Ben-Ari, Yacobi and Shaham, "Generalizable spectral embedding with an application to UMAP",
    2025, which reports it beside the Grassmann Score.

    Examples
    --------
    >>> from eigenmap_training.metrics import knn_accuracy
    >>> places = [[0.0], [0.1], [0.3], [5.0], [5.1]]
    >>> knn_accuracy(places, ["a", "a", "b", "b", "b"], n_neighbors=1)
    0.8
    """
    places, labels = sample_together(max_rows, random_state, places=places, labels=labels)
    count = len(labels)
    if known is not None:
        train, classes = sample_together(max_rows, random_state, places=known[0], labels=known[1])
        if train.shape[1] != places.shape[1]:
            widths = f"{train.shape[1]} columns, and these have {places.shape[1]}"
            raise InputError(f"the known places have {widths}.")
        stack = sp.vstack if sp.issparse(places) else np.vstack
        places, labels = stack([places, train]), np.vstack([labels, classes])
    if labels.shape[1] != 1:
        raise InputError(f"labels must hold one label a row, not {labels.shape[1]}.")
    train_start = 0 if known is None else count
    n_train = len(labels) - train_start
    check_n_neighbors(n_neighbors, n_train - (known is None), n_train)
    labels = labels.astype(str) if labels.dtype == object else labels
    codes = np.unique(labels[:, 0], return_inverse=True)[1]
    predicted = np.empty(count, np.intp)
    for part, distances in exact_neighbors(places, metric, "places").distance_blocks(slice(count)):
        votes = codes[train_start + smallest_k(distances[:, train_start:], n_neighbors)]
        predicted[part] = [np.bincount(row).argmax() for row in votes]
    return float((predicted == codes[:count]).mean())
