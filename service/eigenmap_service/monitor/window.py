"""The report on a model's most recent rows, as /drift gives it."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap import Model
from eigenmap_service.monitor.connectivity import window_spectrum
from eigenmap_service.monitor.drift import Change, MixTest, novel_score
from eigenmap_service.monitor.points import Points

Report = dict[str, Any]

# With fewer, only a change too gross to need a test would show.
_LEAST_ROWS = 100

_MEASURES = (
    "drifted",
    "score",
    "mix_score",
    "novel_score",
    "novel_share",
    "window_fiedler_value",
    "window_pieces",
)


class ReportWindow:
    def __init__(self, model: Model, size: int) -> None:
        self._model = model
        self.size = size

    def report(self, recent: Sequence[Points]) -> Report:
        """Judge the last `size` rows of `recent`, which has the oldest first."""
        regions = self._column(recent, "regions", "<u2")
        report: Report = {
            "status": "not enough yet",
            "rows": len(regions),
            "window": self.size,
            "time": recent[-1].time if recent else None,
            **dict.fromkeys(_MEASURES),
            "grew": [],
            "shrank": [],
        }
        if len(regions) < _LEAST_ROWS:
            return report
        manifest, novel = self._model.manifest, self._column(recent, "novel", "?")
        sketches = self._column(recent, "sketch", "<f4")
        # The floor lets a stuck source, which sends one row for ever, raise the alarm.
        distinct = max(len(set(map(bytes, sketches))), _LEAST_ROWS)
        mix, changes = self._mix_test.compare(regions.ravel(), distinct)
        strange = novel_score(novel, distinct, manifest.quality.get("novel_share", 0))
        spectrum = window_spectrum(sketches, manifest)
        score = max(mix, strange)
        return report | {
            "status": "drifted" if score > 1 else "steady",
            "drifted": score > 1,
            "score": score,
            "mix_score": mix,
            "novel_score": strange,
            "novel_share": float(novel.mean()),
            "window_fiedler_value": float(spectrum.values[0]),
            "window_pieces": spectrum.pieces,
            "grew": [self._describe(c) for c in changes if c.share > c.training_share],
            "shrank": [self._describe(c) for c in changes if c.share < c.training_share],
        }

    @cached_property
    def _mix_test(self) -> MixTest:
        return MixTest(self._model.reference.regions)

    @cached_property
    def _reference_regions(self) -> NDArray[np.intp]:
        reference = self._model.reference
        return reference.regions.of(reference.outputs["spectral"])

    def _column(self, recent: Sequence[Points], field: str, dtype: str) -> NDArray[Any]:
        """[rows, width] of one of the points' raw arrays."""
        values = np.frombuffer(b"".join(getattr(points, field) for points in recent), dtype)
        count = sum(points.count for points in recent)
        return values.reshape(count, -1)[-self.size :] if count else values

    def _describe(self, change: Change) -> dict[str, Any]:
        """With the middle of its training rows on the map, and the label that most of them have."""
        reference = self._model.reference
        inside = np.isin(self._reference_regions, change.regions)
        described = vars(change) | {"label": None, "map": None}
        if reference.labels is not None and inside.any():
            ((label, count),) = Counter(reference.labels[inside].tolist()).most_common(1)
            described["label"] = label if 2 * count > inside.sum() else None
        if "map" in reference.outputs and inside.any():
            described["map"] = np.median(reference.outputs["map"][inside], axis=0)
        return described
