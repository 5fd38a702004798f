"""Describe what the tests found in the user's terms: names, keywords, examples and columns."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.monitor.mix import Change
from eigenmap.monitor.observations import Observations
from eigenmap.monitor.window_tests import window_tests

if TYPE_CHECKING:
    from eigenmap.model import Model

_EXAMPLES, _COLUMNS = 3, 5
# Keywords are chosen against this many of the other texts. More take longer and change little.
_BACKGROUND_TEXTS = 500


class Findings:
    """Turns changes and sets of rows into the plain values of a report."""

    def __init__(self, model: "Model") -> None:
        self._model = model

    def change(self, change: Change) -> dict[str, Any]:
        """An entry of `grew` or `shrank`, described by the training rows in its regions."""
        reference = self._model.reference
        inside = np.isin(window_tests(self._model).reference_regions, change.regions)
        label = None
        if reference.labels is not None and inside.any():
            ((commonest, count),) = Counter(reference.labels[inside].tolist()).most_common(1)
            label = commonest if 2 * count > inside.sum() else None
        clusters, places = reference.cluster, reference.outputs.get("map")
        return {
            "regions": change.regions,
            "share": change.share,
            "training_share": change.training_share,
            "label": label,
            "name": None if clusters is None else self._cluster_name(clusters[inside]),
            "map": None if places is None else _median_place(places[inside]),
        }

    def group(self, window: Observations, numbers: NDArray[np.integer]) -> dict[str, Any]:
        """An entry of `groups`, from the stream numbers of its members, most typical first."""
        positions = np.searchsorted(window.numbers, numbers)
        members = window[positions]
        texts = list(dict.fromkeys(text for text in members.texts if text))
        background = np.delete(window.texts, positions)[-_BACKGROUND_TEXTS:]
        in_order = members[np.argsort(numbers)]
        rows = in_order.numbers.tolist()
        return {
            "size": len(members),
            "ids": [
                str(n) if id_ is None else id_ for id_, n in zip(in_order.ids, rows, strict=True)
            ],
            "rows": rows,
            "keywords": self._model._keywords(texts, background) if texts else [],
            "examples": texts[:_EXAMPLES],
            "nearest": None if members.cluster is None else self._cluster_name(members.cluster),
            "columns": self.columns(members),
            "map": None if members.map is None else _median_place(members.map),
        }

    def columns(self, observations: Observations) -> list[dict[str, Any]]:
        """The columns most to blame for these rows, in the form of `Model.explain`."""
        if self._model._baseline is None or observations.rows is None or not len(observations):
            return []
        return self._model._column_blame(observations.rows, _COLUMNS)

    def _cluster_name(self, clusters: NDArray[np.integer]) -> str | None:
        """The name of the commonest of `clusters`."""
        if not len(clusters):
            return None
        commonest = np.bincount(clusters).argmax()
        return next((c["name"] for c in self._model.clusters if c["id"] == commonest), None)


def _median_place(places: NDArray[np.float32]) -> list[float] | None:
    return np.median(places, axis=0).tolist() if len(places) else None
