"""The monitor's own work, none of which a request waits for."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from eigenmap_service import metrics
from eigenmap_service.batch import Batch, ServedModel
from eigenmap_service.monitor import gauges
from eigenmap_service.monitor.history import PointHistory, Stamp
from eigenmap_service.monitor.points import Points, place
from eigenmap_service.monitor.redis_feed import RedisFeed, StreamCursor
from eigenmap_service.monitor.sampling import Arrivals, RowSampler
from eigenmap_service.monitor.window import Report, ReportWindow
from eigenmap_service.repository import ModelRepository
from eigenmap_service.settings import ServerSettings

T = TypeVar("T")

TICK_SECONDS = 0.1
# A report takes some 50 ms. Prometheus can wait longer for one than a person who is watching.
_REPORT_SECONDS, _WATCHED_REPORT_SECONDS = 5, 1

_log = logging.getLogger(__name__)


class VersionMonitor:
    """All that is kept of one loaded version."""

    def __init__(self, served: ServedModel, window: int) -> None:
        self.served = served
        self.intake = RowSampler(window)
        self.history = PointHistory(window)
        self.window = ReportWindow(served.model, window)
        self.stream = StreamCursor.of(served)
        self.uncounted = 0
        """Rows that have arrived, and that no point stands for yet."""
        self.viewers = 0
        self.report: Report | None = None
        self.reported_end = -1
        self.reported_at = -np.inf


class MonitorService:
    def __init__(self, settings: ServerSettings, models: ModelRepository) -> None:
        self._window = settings.window
        self._models = models
        self._sharing = RedisFeed(settings.redis_url) if settings.redis_url else None
        self._watches: dict[ServedModel, VersionMonitor] = {}
        self._gauged: dict[str, VersionMonitor] = {}
        self._thread = ThreadPoolExecutor(1, "monitor")
        self._lock = asyncio.Lock()
        self._rng = np.random.default_rng()

    @property
    def viewers(self) -> int:
        return sum(watch.viewers for watch in self._watches.values())

    def observe(self, served: ServedModel, batch: Batch) -> None:
        with _contained():
            self._watch(served).intake.add(batch)

    async def settled(self, served: ServedModel) -> VersionMonitor:
        """Its watch, up to date with every request that this process has answered."""
        watch = self._watch(served)

        async def advance() -> None:
            async with self._lock:
                await self._advance(at_least=self._window)

        # Shielded, so that a caller who gives up does not lose the points that are on their way.
        await asyncio.shield(advance())
        return watch

    async def drift(self, served: ServedModel) -> Report:
        watch = await self.settled(served)
        async with self._lock:
            return await self._report(watch)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stopping = False

        async def keep_up() -> None:
            while not stopping:
                await asyncio.sleep(TICK_SECONDS)
                async with self._lock:
                    with _contained():
                        await self._tick()

        task = asyncio.create_task(keep_up())
        try:
            yield
        finally:
            stopping = True
            await task  # its last round hands the last rows to the other replicas
            self._thread.shutdown()
            if self._sharing:
                self._sharing.close()

    @property
    def _shared(self) -> bool:
        return bool(self._sharing and self._sharing.connected)

    def _watch(self, served: ServedModel) -> VersionMonitor:
        if served not in self._watches:
            self._watches[served] = VersionMonitor(served, self._window)
        return self._watches[served]

    async def _tick(self) -> None:
        defaults = {served.name: self._watch(served) for served in self._models.newest()}
        await self._advance()
        for name in self._gauged.keys() - defaults.keys():
            gauges.publish(name, {})
        for name, watch in defaults.items():
            if watch.report and watch is not self._gauged.get(name):  # as after a rollback
                gauges.publish(name, watch.report)
        self._gauged = defaults
        for watch in list(self._watches.values()):
            patience = _WATCHED_REPORT_SECONDS if watch.viewers else _REPORT_SECONDS
            if time.monotonic() > watch.reported_at + patience:
                with _contained():
                    await self._report(watch)

    async def _advance(self, at_least: int = 0) -> None:
        """Move what has arrived, here or on any replica, into the histories."""
        loaded = self._models.loaded()
        self._watches = {key: watch for key, watch in self._watches.items() if key in loaded}
        taken = {watch: watch.intake.take(at_least) for watch in self._watches.values()}
        if not any(taken.values()) and not (taken and self._sharing):
            return
        for watch in taken:
            watch.stream.trim_before = watch.history.forgotten_before
        for watch, entries in (await self._aside(lambda: self._circulate(taken))).items():
            for stamp, points in entries:
                watch.history.append(stamp, points)

    def _circulate(
        self, taken: dict[VersionMonitor, Arrivals | None]
    ) -> dict[VersionMonitor, list[tuple[Stamp, Points]]]:
        own: dict[VersionMonitor, list[Points]] = {watch: [] for watch in taken}
        for watch, arrivals in taken.items():
            if arrivals:
                watch.uncounted += arrivals.arrived
                with _contained():
                    sample = replace(arrivals.sample(self._rng), arrived=watch.uncounted)
                    own[watch] = list(place(watch.served, sample))
                if own[watch]:
                    watch.uncounted = 0
        outgoing = [(watch.stream, points) for watch, points in own.items()]
        if self._sharing and (news := self._sharing.exchange(outgoing)) is not None:
            return {watch: news.get(watch.stream.key, []) for watch in own}
        now = time.time_ns() // 1_000_000
        return {watch: [((now, i), p) for i, p in enumerate(own[watch])] for watch in own}

    async def _report(self, watch: VersionMonitor) -> Report:
        history, served = watch.history, watch.served
        if watch.report is None or watch.reported_end != history.end:
            watch.reported_at = time.monotonic()
            recent = [entry.points for entry in history.after(history.end - self._window)]
            report = await self._aside(lambda: watch.window.report(recent))
            watch.report = {"model": served.name, "version": served.version, **report}
            watch.reported_end = history.end
            if served in self._models.newest():
                gauges.publish(served.name, report)
                self._gauged[served.name] = watch
        if watch.report.get("shared") != self._shared:
            # A new object, since that is how a viewer tells a new report.
            watch.report = watch.report | {"shared": self._shared}
        return watch.report

    async def _aside(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._thread.submit(work))


@contextmanager
def _contained() -> Iterator[None]:
    try:
        yield
    except Exception:
        metrics.MONITOR_FAILURES.inc()
        _log.exception("The monitor failed; requests are answered all the same")
