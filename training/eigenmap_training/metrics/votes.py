"""Class structure: whether a row's neighbours carry its label."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from eigenmap.errors import InputError
from eigenmap_training.metrics.space import MAX_ROWS, Space, check_neighbours, nearest, sampled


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
    """The share of rows whose label wins the vote of their nearest neighbours.

    The voters are the other rows, or else the `known` (places, labels), such as the training
    rows'. A tied vote goes to the label that sorts first. Give it rows in place of `places` to see
    what accuracy there was to keep.
    """
    places, labels = sampled(max_rows, random_state, places=places, labels=labels)
    count = len(labels)
    if known is not None:
        voters, votes = sampled(max_rows, random_state, places=known[0], labels=known[1])
        if voters.shape[1] != places.shape[1]:
            widths = f"{voters.shape[1]} columns, and these have {places.shape[1]}"
            raise InputError(f"the known places have {widths}.")
        stack = sp.vstack if sp.issparse(places) else np.vstack
        places, labels = stack([places, voters]), np.vstack([labels, votes])
    if labels.shape[1] != 1:
        raise InputError(f"labels must hold one label a row, not {labels.shape[1]}.")
    first_voter = 0 if known is None else count
    voter_count = len(labels) - first_voter
    check_neighbours(n_neighbors, voter_count - (known is None), voter_count)
    labels = labels.astype(str) if labels.dtype == object else labels
    classes = np.unique(labels[:, 0], return_inverse=True)[1]
    winners = np.empty(count, np.intp)
    for part, distances in Space(places, metric, "places").blocks(slice(count)):
        ballots = classes[first_voter + nearest(distances[:, first_voter:], n_neighbors)]
        winners[part] = [np.bincount(row).argmax() for row in ballots]
    return float((winners == classes[:count]).mean())
