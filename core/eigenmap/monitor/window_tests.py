"""The three tests on a whole window: the mix of regions, the novel share, and new groups."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from eigenmap.baseline.projection import FINE_SKETCH_WIDTH, count_sketch
from eigenmap.errors import ModelError
from eigenmap.metric import METRICS
from eigenmap.monitor.dependence import correlation_time
from eigenmap.monitor.groups import Group, GroupTest
from eigenmap.monitor.mix import Change, MixTest
from eigenmap.monitor.novel_share import novel_score
from eigenmap.monitor.training_index import TrainingIndex
from eigenmap.neighbors import Neighbors, duplicate_rank
from eigenmap.scaling import Scaler

if TYPE_CHECKING:
    from eigenmap.model import Model
    from eigenmap.monitor.observations import Observations

MIN_ROWS = 100
"""With fewer, only a change too gross to need a test would show."""

# The search for groups takes time quadratic in this, so a longer window gives its newest rows.
_GROUP_ROWS = 5000
# From this correlation time, in rows, a stream is taken for a series and not for short bursts.
_SERIES_CORRELATION_TIME = 10


@dataclass(frozen=True)
class WindowResult:
    """Scores are 1 at their limit, and None where there was no test.

    `changes` and `groups` are those above their limit. Members of a group are stream numbers.
    """

    mix_score: float | None = None
    novel_score: float | None = None
    group_score: float | None = None
    effective_rows: float | None = None
    changes: list[Change] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)


class WindowTests:
    """Holds what is derived from one model, and nothing of any stream."""

    def __init__(self, model: "Model") -> None:
        baseline, spectral = model._baseline, model.reference.outputs["spectral"]
        self.scaler = _scaler(model)
        self.reference_regions = model.reference.regions.of(spectral)
        self.index = TrainingIndex.of(baseline) if baseline else None
        self._groups = None
        if baseline and self.index:
            self._groups = GroupTest(baseline, self.index, model.reference.cluster)
        self._mix = MixTest(model.reference.regions, baseline.series_regions if baseline else None)
        self._measured_share = model.manifest.quality.get("novel_share", 0.0)
        self._variance = spectral.var(axis=0, dtype=np.float64)
        self._series = baseline is not None and baseline.series is not None

    def run(self, window: "Observations", previous: WindowResult) -> WindowResult:
        """Test at least one row. The limits that `previous` passed are lowered."""
        # A repeated row adds to an effect, but is no new evidence of it. The floor lets a stuck
        # source, which sends one row for ever, raise the alarm.
        first = duplicate_rank(window.sketches) == 0
        n_distinct = max(int(first.sum()), min(MIN_ROWS, len(window)))
        tau = usual_tau = self._correlation_time(window.spectral[first])
        mix, changes = self._mix.compare(
            window.regions, n_distinct, tau, previous.changes, self._regions_by_neighbor(window)
        )

        # A long fault would otherwise pass for a slow series, and raise its own limit.
        if tau > 1 and len(usual := window.spectral[first & ~window.novel]) >= MIN_ROWS:
            usual_tau = min(tau, self._correlation_time(usual))
        share, ongoing = float(window.novel.mean()), (previous.novel_score or 0) > 1
        novel = novel_score(share, n_distinct / usual_tau, self._measured_share, ongoing)

        score, groups = self._test_groups(window[-_GROUP_ROWS:], tau, changes, previous.groups)
        return WindowResult(mix, novel, score, n_distinct / tau, changes, groups)

    def _correlation_time(self, spectral: NDArray[np.float32]) -> float:
        return correlation_time(spectral, self._variance, self._series)

    def _regions_by_neighbor(
        self, window: "Observations"
    ) -> tuple[NDArray[np.integer], NDArray[np.integer]] | None:
        """The region of the nearest training row, for the window's rows and the training rows."""
        if self.index is None or not self.index.has_all_rows or window.neighbors is None:
            return None
        regions = self.reference_regions[self.index.rows]
        return regions[window.neighbors[:, 0]], regions[self.index.graph.indices[:, 0]]

    def _test_groups(
        self, window: "Observations", tau: float, changes: list[Change], ongoing: list[Group]
    ) -> tuple[float | None, list[Group]]:
        points, neighbors, distances = window.points, window.neighbors, window.distances
        if self._groups is None or points is None or neighbors is None or distances is None:
            return None, []
        sketch, stride = partial(self._fine_sketch, window), int(np.ceil(tau))
        found = self._groups.find(points, sketch, Neighbors(neighbors, distances), stride, ongoing)
        found = [group for group in found if _is_new(group, window, changes, tau)]
        groups = [replace(g, members=window.numbers[g.members]) for g in found if g.score > 1]
        return found[0].score if found else 0.0, groups

    def _fine_sketch(self, window: "Observations", rows: NDArray[np.intp]) -> NDArray[np.float32]:
        if window.rows is None:
            return window.sketches[rows]
        return count_sketch(self.scaler.transform(window.rows[rows]), FINE_SKETCH_WIDTH)


def _is_new(group: Group, window: "Observations", changes: list[Change], tau: float) -> bool:
    # Any stretch of a series is a tight set of rows, so there only novel rows make a group.
    if tau >= _SERIES_CORRELATION_TIME and window.novel[group.members].mean() <= 0.5:
        return False
    # More rows of a known kind are a change of the mix, and are reported as that.
    grown = [region for change in changes if change.grew for region in change.regions]
    return not (group.known and np.isin(window.regions[group.members], grown).mean() > 0.5)


def _scaler(model: "Model") -> Scaler:
    """A graph that another tool has rewritten may have lost its scaler; it is still monitored."""
    try:
        return model._scaler
    except ModelError:
        manifest = model.manifest
        fill = np.zeros(len(manifest.columns), np.float32)
        metric = METRICS[manifest.settings.get("metric", "euclidean")]
        return Scaler(fill, None, None, metric, missing_codes=manifest.missing_codes)


_TESTS: "WeakKeyDictionary[Model, WindowTests]" = WeakKeyDictionary()


def window_tests(model: "Model") -> WindowTests:
    """The tests of `model`. All of its monitors share them, since their limits are simulated."""
    if model not in _TESTS:
        _TESTS[model] = WindowTests(model)
    return _TESTS[model]
