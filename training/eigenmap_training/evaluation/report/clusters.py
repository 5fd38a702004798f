"""Find clusters on a map, and the columns that distinguish a group of rows from the rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import HDBSCAN, KMeans

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.labels import are_classes
from eigenmap_training.evaluation.sample import EmbeddedSample

_MIN_CLUSTER_ROWS = 5
# Smaller clumps are more often artefacts of the layout than real clusters.
_MIN_CLUSTER_SHARE = 0.02
# HDBSCAN's result is used only if it covers most rows and no cluster holds nearly all of them.
_MIN_COVERAGE = 0.6
_MAX_CLUSTER_SHARE = 0.85
_REGIONS = 9
_COLUMNS_SHOWN = 4
_LABELS_SHOWN = 3


@dataclass(frozen=True)
class ColumnContrast:
    """A column's mean inside and outside a group. `effect` is the difference over its SD."""

    column: str
    inside: float
    outside: float
    effect: float


@dataclass(frozen=True)
class GroupProfile:
    members: NDArray[np.intp]
    contrasts: list[ColumnContrast]
    labels: list[tuple[str, float]]
    """The most frequent labels, with their shares of the group's labelled rows."""


def find_clusters(embedding: Floats) -> tuple[list[NDArray[np.intp]], bool]:
    """Return each cluster's row indices, largest first, and whether the clusters are separated.

    HDBSCAN finds separated clusters. If there are none, k-means divides the map into regions.
    """
    count = len(embedding)
    min_size = max(_MIN_CLUSTER_ROWS, int(_MIN_CLUSTER_SHARE * count))
    found = np.full(count, -1)
    if count >= 2 * min_size:
        found = HDBSCAN(min_size, min_samples=min(min_size, 20), copy=True).fit_predict(embedding)
    shares = np.bincount(found[found >= 0]) / count
    separated = bool(shares.sum() >= _MIN_COVERAGE and shares.max() <= _MAX_CLUSTER_SHARE)
    if not separated:
        regions = min(_REGIONS, max(2, count // 20), len(np.unique(embedding, axis=0)))
        found = KMeans(regions, n_init=3, random_state=0).fit_predict(embedding)
    clusters = [np.flatnonzero(found == number) for number in np.unique(found[found >= 0])]
    return sorted(clusters, key=len, reverse=True), separated


def profile_groups(sample: EmbeddedSample, groups: list[NDArray[np.intp]]) -> list[GroupProfile]:
    rows, columns = sample.rows, sample.model.manifest.columns
    if isinstance(rows, np.ndarray):
        std = rows.std(axis=0)
    else:
        std = np.sqrt(np.maximum((rows * rows).mean(axis=0) - rows.mean(axis=0) ** 2, 0))
    total, profiles = rows.sum(axis=0), []
    # A constant column's SD is rounding error, so give it an effect of 0.
    std[std <= 1e-9 * np.abs(total) / len(sample)] = np.inf
    for members in groups:
        part, others = rows[members].sum(axis=0), len(sample) - len(members)
        inside = part / max(len(members), 1)
        outside = (total - part) / others if others and len(members) else inside
        effect = (inside - outside) / std
        contrasts = [
            ColumnContrast(columns[i], inside[i], outside[i], effect[i])
            for i in np.argsort(-np.abs(effect), kind="stable")[:_COLUMNS_SHOWN]
            if effect[i]
        ]
        profiles.append(GroupProfile(members, contrasts, _top_labels(sample.labels, members)))
    return profiles


def _top_labels(
    labels: NDArray[np.str_] | None, members: NDArray[np.intp]
) -> list[tuple[str, float]]:
    if labels is None or not are_classes(labels):
        return []
    names, sizes = np.unique(labels[members][labels[members] != ""], return_counts=True)
    shares = sizes / max(sizes.sum(), 1)
    largest = np.argsort(-sizes, kind="stable")[:_LABELS_SHOWN]
    return [(str(names[i]), shares[i]) for i in largest if shares[i] >= 0.05 or i == largest[0]]
