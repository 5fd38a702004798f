"""The monitor of one model version, kept in step with the other workers' monitors."""

import logging
import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from eigenmap.monitor import Monitor, Observations
from eigenmap_service.batch import ServedModel
from eigenmap_service.formats.json_body import dumps
from eigenmap_service.monitor.alarms import Report
from eigenmap_service.monitor.history import PointHistory, Stamp
from eigenmap_service.monitor.points import Points, embed_sample
from eigenmap_service.monitor.redis_feed import (
    WORKER,
    AlarmChange,
    FeedEntry,
    FeedUpdate,
    RedisFeed,
    StreamCursor,
)
from eigenmap_service.monitor.sampling import Arrivals, RowSampler
from eigenmap_service.settings import ServerSettings

Event = tuple[Stamp, int, bytes]
"""The arguments of `PointHistory.append`."""

# Lags stay off for this long after rows have come from two workers, whose order is then unknown.
_INTERLEAVED_MILLISECONDS = 60_000

_log = logging.getLogger(__name__)


class VersionMonitor:
    """The attributes of one version that belong to the event loop."""

    def __init__(self, stream: "MonitoredStream", window: int) -> None:
        self.stream = stream
        self.served = stream.served
        self.sampler = RowSampler(window)
        self.history = PointHistory(window)
        self.viewers = 0
        self.report: Report | None = None
        """Replaced and never modified, because viewers detect a new report by its identity."""
        self.reported_at = -math.inf


class MonitoredStream:
    """Feeds one `Monitor`. Its methods block, and must all run on the monitor's thread."""

    def __init__(
        self,
        served: ServedModel,
        settings: ServerSettings,
        feed: RedisFeed | None,
        announce: Callable[[Report], None],
    ) -> None:
        self.served = served
        self.cursor = StreamCursor.of(served)
        self.opened = self._caught_up = False
        self.has_changed = self.alarm_has_changed = True
        """Whether the rows, and whether the alarm, have changed since the last report."""
        self._window, self._feed, self._announce = settings.window, feed, announce
        self._source = WORKER if settings.workers == 1 else None
        self._monitor: Monitor | None = None
        self._rng = np.random.default_rng()
        self._unsampled = 0
        self._last_worker: str | None = None
        self._interleaved_until = 0
        self._replaying = False
        self._shared_state: bytes | None = None
        self._unshared_change: AlarmChange | None = None

    @property
    def usable(self) -> bool:
        return self._monitor is not None

    @property
    def monitor(self) -> Monitor:
        if self._monitor is None:
            raise RuntimeError("the monitor could not be created")
        return self._monitor

    def prepare(self) -> list[Event]:
        """Create the monitor, and replay what Redis holds from before this worker started.

        If the creation fails, for example on a damaged file, it is not tried again.
        """
        if first_call := not self.opened:
            self.opened = True
            # A reference cycle would keep a replaced model in memory until a full collection.
            on_alarm = partial(MonitoredStream._on_alarm, weakref.proxy(self))
            self._monitor = Monitor(self.served.model, self._window, on_alarm=on_alarm)
        events = self._catch_up() if self.usable and not self._caught_up else []
        if first_call and not events:
            fields = {"model": self.served.name, "version": self.served.version}
            _log.info("The window is new: no earlier alarm is known", extra={"fields": fields})
        return events

    def embed(self, arrivals: Arrivals) -> list[Points]:
        """Sample and embed this worker's rows. Any that are lost count in the next `arrived`."""
        self._unsampled += arrivals.arrived
        sample = replace(arrivals.sample(self._rng), arrived=self._unsampled)
        if points := list(embed_sample(self.served, sample, self._source)):
            self._unsampled = 0
        return points

    def add(self, update: FeedUpdate) -> list[Event]:
        """Add the rows to the monitor, and adopt any change of the alarm by another worker."""
        known_state = self._shared_state
        if self._unshared_change and self._feed and self._feed.connected:
            self._claim(self._unshared_change)  # it was announced during the outage
        events = [self._add(entry) for entry in update.entries]
        # A state that this worker has stored just now is newer than the update's.
        stored_own = self._shared_state not in (None, known_state)
        if update.state and update.state != self._shared_state and not stored_own:
            self._restore(update.state)
        return events

    def report(self) -> Report:
        try:
            report = self._identified(self.monitor.report())
        finally:  # also after a failure, which would otherwise be retried at every tick
            self.alarm_has_changed = False
        self.has_changed = False
        return report

    def window(self) -> Observations:
        return self.monitor._recent()

    def _catch_up(self) -> list[Event]:
        updates = self._feed.exchange([(self.cursor, [])]) if self._feed else None
        self._caught_up = updates is not None or self._feed is None
        update = updates[0] if updates else FeedUpdate()
        own_state, self._replaying = self.monitor._state(), True
        try:
            events = [self._add(entry) for entry in update.entries]
        finally:
            self._replaying = False
        if events:
            self._restore(update.state or own_state)
        return events

    def _add(self, entry: FeedEntry) -> Event:
        observations = entry.points.observations
        if self._last_worker not in (None, entry.worker):
            self._interleaved_until = entry.stamp[0] + _INTERLEAVED_MILLISECONDS
        if entry.stamp[0] < self._interleaved_until:
            observations = replace(observations, source=None)
        first = self.cursor.next_row if entry.first_row is None else entry.first_row
        self._last_worker, self.cursor.next_row = entry.worker, first + len(observations)
        self.has_changed = True
        self.monitor._add(observations, first, check=not self._replaying)
        numbers = dumps(np.arange(first, self.cursor.next_row))
        return entry.stamp, len(observations), b'%b,"row":%b}' % (entry.points.event[:-1], numbers)

    def _on_alarm(self, report: Report) -> None:
        if self._replaying:
            return
        self.alarm_has_changed = True
        alarm = report["alarms"][-1]
        row = alarm["start_row" if report["drifted"] else "end_row"]
        if self._claim(AlarmChange(report["drifted"], row, self.monitor._state())):
            self._announce(self._identified(report))

    def _claim(self, change: AlarmChange) -> bool:
        """Return whether this worker announces `change`. Without Redis, every worker does."""
        first = self._feed.claim(self.cursor, change) if self._feed else None
        self._unshared_change = change if first is None else None
        if first is not None:
            # After a lost claim, None makes the next update restore the winner's state.
            self._shared_state = change.state if first else None
        return first is not False

    def _restore(self, state: bytes) -> None:
        self.monitor._restore(state)
        self._shared_state, self.has_changed, self.alarm_has_changed = state, True, True

    def _identified(self, report: Report) -> Report:
        shared = bool(self._feed and self._feed.connected)
        return {
            "model": self.served.name,
            "version": self.served.version,
            **report,
            "shared": shared,
        }
