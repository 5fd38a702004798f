"""The clusters on a map, and what sets a group of rows apart from the others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import HDBSCAN, KMeans

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.labels import are_classes
from eigenmap_training.evaluation.placed import Placed

_LEAST_CLUSTER_ROWS = 5
# Smaller knots are the texture of a layout more often than clusters.
_LEAST_CLUSTER_SHARE = 0.02
# Clusters describe a map if they hold most of its rows, and no one of them holds nearly all.
_LEAST_CLUSTERED = 0.6
_LARGEST_CLUSTER = 0.85
_REGIONS = 9
_COLUMNS_SHOWN = 4
_LABELS_SHOWN = 3


@dataclass(frozen=True)
class Contrast:
    """A column's mean inside a group and outside it. `effect` is their gap in its deviations."""

    column: str
    inside: float
    outside: float
    effect: float


@dataclass(frozen=True)
class Group:
    members: NDArray[np.intp]
    contrasts: list[Contrast]
    labels: list[tuple[str, float]]
    """The commonest, with their shares of the group's labelled rows."""


def find_clusters(places: Floats) -> tuple[list[NDArray[np.intp]], bool]:
    """Each cluster's rows, largest first, and whether gaps part them.

    They are HDBSCAN's. A map with no gaps is cut into regions by k-means.
    """
    count = len(places)
    least = max(_LEAST_CLUSTER_ROWS, int(_LEAST_CLUSTER_SHARE * count))
    found = np.full(count, -1)
    if count >= 2 * least:
        found = HDBSCAN(least, min_samples=min(least, 20), copy=True).fit_predict(places)
    shares = np.bincount(found[found >= 0]) / count
    are_apart = bool(shares.sum() >= _LEAST_CLUSTERED and shares.max() <= _LARGEST_CLUSTER)
    if not are_apart:
        regions = min(_REGIONS, max(2, count // 20), len(np.unique(places, axis=0)))
        found = KMeans(regions, n_init=3, random_state=0).fit_predict(places)
    clusters = [np.flatnonzero(found == number) for number in np.unique(found[found >= 0])]
    return sorted(clusters, key=len, reverse=True), are_apart


def describe(placed: Placed, groups: list[NDArray[np.intp]]) -> list[Group]:
    rows, columns = placed.rows, placed.model.manifest.columns
    if isinstance(rows, np.ndarray):
        deviation = rows.std(axis=0)
    else:
        deviation = np.sqrt(np.maximum((rows * rows).mean(axis=0) - rows.mean(axis=0) ** 2, 0))
    total, described = rows.sum(axis=0), []
    # The deviation of a constant column is rounding, and nothing to measure a gap by.
    deviation[deviation <= 1e-9 * np.abs(total) / len(placed)] = np.inf
    for members in groups:
        part, others = rows[members].sum(axis=0), len(placed) - len(members)
        inside = part / max(len(members), 1)
        outside = (total - part) / others if others and len(members) else inside
        effect = (inside - outside) / deviation
        contrasts = [
            Contrast(columns[i], inside[i], outside[i], effect[i])
            for i in np.argsort(-np.abs(effect), kind="stable")[:_COLUMNS_SHOWN]
            if effect[i]
        ]
        described.append(Group(members, contrasts, _commonest(placed.labels, members)))
    return described


def _commonest(
    labels: NDArray[np.str_] | None, members: NDArray[np.intp]
) -> list[tuple[str, float]]:
    if labels is None or not are_classes(labels):
        return []
    names, sizes = np.unique(labels[members][labels[members] != ""], return_counts=True)
    shares = sizes / max(sizes.sum(), 1)
    largest = np.argsort(-sizes, kind="stable")[:_LABELS_SHOWN]
    return [(str(names[i]), shares[i]) for i in largest if shares[i] >= 0.05 or i == largest[0]]
