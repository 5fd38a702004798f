"""The three tests on a whole window: the mix of regions, the novel share, and new groups."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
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
from eigenmap.neighbors import ExactNeighbors, Neighbors, duplicate_rank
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
# As for `novel` itself, one held-out row in a hundred is far.
_SERIES_BLOCKS, _LATER_QUANTILE = 5, 0.99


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
        baseline, reference = model._baseline, model.reference
        self.scaler = _scaler(model)
        self.groups = None if baseline is None else GroupTest(baseline)
        self._mix = MixTest(reference.regions, baseline.series_regions if baseline else None)
        self.reference_regions = reference.regions.of(reference.outputs["spectral"])
        rows = self.groups.nearest_rows() if self.groups else None
        self._neighbor_regions = rows and [self.reference_regions[each] for each in rows]
        self._series = baseline is not None and baseline.series is not None
        self._variance = reference.outputs["spectral"].var(axis=0, dtype=np.float64)
        # The reference sample is in the order of the training rows.
        dependent = correlation_time(reference.outputs["spectral"], self._variance, False) > 1
        self._undeclared_series = baseline if dependent and not self._series else None
        self._measured_share = model.manifest.quality.get("novel_share", 0.0)

    def run(self, window: "Observations", previous: WindowResult) -> WindowResult:
        """Test at least one row. The limits that `previous` passed are lowered."""
        # A repeated row adds to an effect, but is no new evidence of it. The floor lets a stuck
        # source, which sends one row for ever, raise the alarm.
        first = duplicate_rank(window.sketches) == 0
        n_distinct = max(int(first.sum()), min(MIN_ROWS, len(window)))
        tau = correlation_time(window.spectral[first], self._variance, self._series)
        by_neighbor = None
        if self._neighbor_regions and window.neighbors is not None:
            own, of_nearest = self._neighbor_regions
            by_neighbor = own[window.neighbors[:, 0]], of_nearest
        mix, changes = self._mix.compare(
            window.regions, n_distinct, tau, previous.changes, by_neighbor
        )
        window = self._with_later_novelty(window, tau)
        share, ongoing = float(window.novel.mean()), (previous.novel_score or 0) > 1
        # A long fault would otherwise pass for a slow series, and raise its own limit.
        usual = window.spectral[first & ~window.novel]
        usual_tau = tau
        if tau > 1 and len(usual) >= MIN_ROWS:
            usual_tau = min(tau, correlation_time(usual, self._variance, self._series))
        novel = novel_score(share, n_distinct / usual_tau, self._measured_share, ongoing)
        if self.groups is None:
            return WindowResult(mix, novel, None, n_distinct / tau, changes)

        newest = window[-_GROUP_ROWS:]
        assert newest.points is not None
        assert newest.neighbors is not None
        assert newest.distances is not None
        training = Neighbors(newest.neighbors, newest.distances)
        found = self.groups.find(
            newest.points,
            partial(self._fine_sketch, newest),
            training,
            int(np.ceil(tau)),
            previous.groups,
        )
        found = [group for group in found if _is_new(group, newest, changes, tau)]
        groups = [replace(g, members=newest.numbers[g.members]) for g in found if g.score > 1]
        score = found[0].score if found else 0.0
        return WindowResult(mix, novel, score, n_distinct / tau, changes, groups)

    def _with_later_novelty(self, window: "Observations", tau: float) -> "Observations":
        """Corrects `novel` for a series that was fitted as independent rows.

        Its threshold then suits rows that fall between the training rows in time, and most later
        rows pass it. They count only if they are also far by the standard of later rows.
        """
        if tau == 1 or self._undeclared_series is None or window.distances is None:
            return window
        far = window.distances[:, 0] > self._later_distance if window.distances.size else True
        return replace(window, novel=window.novel & far)

    @cached_property
    def _later_distance(self) -> float:
        """A high quantile of the distance from a block of the training series to the rest."""
        assert self._undeclared_series is not None
        points, distances = self._undeclared_series.points_as_if_new(), []
        for block in np.array_split(np.arange(len(points)), _SERIES_BLOCKS):
            others = ExactNeighbors(np.delete(points, block, axis=0))
            distances.append(others.query(points[block], 1).distances)
        return float(np.quantile(np.concatenate(distances), _LATER_QUANTILE))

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
