"""Naming each cluster from its labels, else its texts' keywords, else its distinctive columns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.contributions import GaussianModel
from eigenmap.keywords import DocumentFrequencies, keywords
from eigenmap.manifest import Cluster, Manifest
from eigenmap.metadata import MAX_ID_LENGTH
from eigenmap.reference import Reference
from eigenmap.rows import Matrix

# A cluster is named after at most three labels, which must cover half of its labelled rows. Each
# must be at least half as common there as the first.
_MAX_LABELS, _MIN_COVERAGE, _MIN_RELATIVE_COUNT = 3, 0.5, 0.5
_KEYWORDS_IN_NAME = 3
_COLUMNS_IN_NAME = 2
# A column is distinctive if a cluster's mean is this many standard deviations from the overall one.
_MIN_EFFECT = 0.3


def describe_clusters(
    outputs: Mapping[str, NDArray[Any]],
    labels: NDArray[np.str_] | None,
    reference: Reference,
    features: Matrix,
    feature_names: Sequence[str],
    gaussian: GaussianModel,
    manifest: Manifest,
) -> list[Cluster]:
    """`outputs` and `labels` cover all embedded rows; `features` only the `reference` sample."""
    if reference.cluster is None:
        return []
    background = DocumentFrequencies.count(reference.texts or ())
    clusters, name_counts = [], Counter[str]()
    for number in np.unique(outputs["cluster"]).tolist():
        members, sampled = outputs["cluster"] == number, np.flatnonzero(reference.cluster == number)
        words = (
            keywords([reference.texts[i] for i in sampled], background) if reference.texts else []
        )
        name = (
            ("" if labels is None else _from_labels(labels[members]))
            or ", ".join(words[:_KEYWORDS_IN_NAME])
            or _from_columns(features[sampled], gaussian, feature_names)
            or f"cluster {number}"
        )[:MAX_ID_LENGTH]
        name_counts[name] += 1
        clusters.append(
            Cluster(
                id=number,
                name=name if name_counts[name] == 1 else f"{name} ({name_counts[name]})",
                keywords=words,
                size=round(members.mean() * manifest.training_rows),
                map=_central_point(outputs["map"][members]),
            )
        )
    return clusters


def _from_labels(labels: NDArray[np.str_]) -> str:
    counts = Counter(label for label in labels.tolist() if label)
    common = counts.most_common(_MAX_LABELS)
    chosen = {label: n for label, n in common if n >= _MIN_RELATIVE_COUNT * common[0][1]}
    return " / ".join(chosen) if sum(chosen.values()) >= _MIN_COVERAGE * counts.total() else ""


def _from_columns(features: Matrix, gaussian: GaussianModel, columns: Sequence[str]) -> str:
    if features.shape[0] == 0:
        return ""
    effects = (features.mean(axis=0) - gaussian.mean) / gaussian.std
    strongest = np.argsort(-np.abs(effects), kind="stable")[:_COLUMNS_IN_NAME]
    return ", ".join(
        f"{'high' if effects[j] > 0 else 'low'} {columns[j]}"
        for j in strongest
        if abs(effects[j]) >= _MIN_EFFECT
    )


def _central_point(Y: NDArray[np.float32]) -> list[float]:
    """The member nearest to the median, which unlike the mean lies on a curved cluster too."""
    return Y[np.square(Y - np.median(Y, axis=0)).sum(1).argmin()].tolist()
