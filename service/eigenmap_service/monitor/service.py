"""Schedule the monitors of all loaded versions on one thread, for which no request waits."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager
from typing import TypeVar

from eigenmap.monitor import Observations
from eigenmap_service import metrics
from eigenmap_service.batch import Batch, ServedModel
from eigenmap_service.monitor import alarms, gauges
from eigenmap_service.monitor.alarms import Report
from eigenmap_service.monitor.points import Points
from eigenmap_service.monitor.redis_feed import FeedEntry, FeedUpdate, RedisFeed
from eigenmap_service.monitor.sampling import Arrivals
from eigenmap_service.monitor.version import Event, MonitoredStream, VersionMonitor
from eigenmap_service.monitor.webhook import Webhook
from eigenmap_service.repository import ModelRepository
from eigenmap_service.settings import ServerSettings

T = TypeVar("T")

TICK_SECONDS = 0.1
# A report takes up to 50 ms, so it is refreshed quickly only while someone is viewing.
_REPORT_SECONDS, _VIEWED_REPORT_SECONDS = 5, 1
# A full burst takes about a second. A round that takes this long means that the CPU is short, and
# the next one only takes a sample, so that reports stay current.
_BEHIND_SECONDS = 5

_log = logging.getLogger(__name__)


class MonitorService:
    def __init__(self, settings: ServerSettings, models: ModelRepository) -> None:
        self._settings = settings
        self._models = models
        self._feed = RedisFeed(settings.redis_url) if settings.redis_url else None
        self._webhook = Webhook(settings.webhook_url)
        self._versions: dict[ServedModel, VersionMonitor] = {}
        self._published: dict[str, Report | None] = {}
        self._thread = ThreadPoolExecutor(1, "monitor")
        self._lock = asyncio.Lock()
        self._flushed_at = -math.inf
        self._behind = False

    @property
    def viewers(self) -> int:
        return sum(version.viewers for version in self._versions.values())

    def version(self, served: ServedModel) -> VersionMonitor:
        if (version := self._versions.get(served)) is None:
            stream = MonitoredStream(served, self._settings, self._feed, self._announce)
            version = self._versions[served] = VersionMonitor(stream, self._settings.window)
            alarms.register(served.name)
        return version

    def observe(self, served: ServedModel, batch: Batch) -> None:
        self.version(served).sampler.add(batch)

    async def flushed(self, served: ServedModel) -> VersionMonitor:
        """Return the version's monitor, with the rows of every request answered so far."""
        version, requested_at = self.version(served), time.monotonic()

        async def flush() -> None:
            async with self._lock:
                # Callers that wait together share one flush, so that they cannot build a backlog.
                if self._flushed_at <= requested_at or not version.stream.opened:
                    self._flushed_at = time.monotonic()
                    await self._advance(at_least=self._settings.window, including=version)

        # Shielded, so that a cancelled request does not lose the rows that it has dequeued.
        await asyncio.shield(flush())
        return version

    async def report(self, served: ServedModel) -> Report:
        version = await self.flushed(served)

        async def refresh() -> Report:
            async with self._lock:
                return await self._refresh(version)

        return await asyncio.shield(refresh())

    async def window(self, served: ServedModel) -> Observations:
        """Return the rows in the version's window, oldest first."""
        return await self._in_thread((await self.flushed(served)).stream.window)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        stopping = False

        async def tick_until_stopped() -> None:
            while not stopping:
                await asyncio.sleep(TICK_SECONDS)
                async with self._lock:
                    with _logging_failure():
                        await self._tick()

        async with self._webhook.running():
            task = asyncio.create_task(tick_until_stopped())
            try:
                yield
            finally:
                stopping = True
                await task  # the last tick sends the last rows to the other replicas
                self._thread.shutdown()
                if self._feed:
                    self._feed.close()

    def _announce(self, report: Report) -> None:
        alarms.record(report)
        self._webhook.send(report)

    async def _tick(self) -> None:
        for served in self._models.newest():
            self.version(served)
        await self._advance()
        for version in list(self._versions.values()):
            interval = _VIEWED_REPORT_SECONDS if version.viewers else _REPORT_SECONDS
            due = time.monotonic() > version.reported_at + interval
            if version.stream.usable and (due or version.stream.alarm_has_changed):
                with _logging_failure():
                    await self._refresh(version)
        self._publish_gauges()

    async def _advance(self, at_least: int = 0, including: VersionMonitor | None = None) -> None:
        """Move the rows that have arrived, here or at any replica, into the monitors."""
        loaded = self._models.loaded()
        self._versions = {key: version for key, version in self._versions.items() if key in loaded}
        # A request can still be using a version that has just been replaced.
        versions = {*self._versions.values(), *([including] if including else [])}
        arrivals = {
            version.stream: version.sampler.take(at_least, self._behind) for version in versions
        }
        if not (self._feed or any(own or not stream.opened for stream, own in arrivals.items())):
            return
        for version in versions:
            version.stream.cursor.trim_before = version.history.trimmed_before
        started = time.monotonic()
        events = await self._in_thread(lambda: self._process(arrivals))
        self._behind = time.monotonic() - started > _BEHIND_SECONDS
        for version in versions:
            for event in events[version.stream]:
                version.history.append(*event)

    def _process(
        self, arrivals: dict[MonitoredStream, Arrivals | None]
    ) -> dict[MonitoredStream, list[Event]]:
        """Embed, exchange and add the rows. This runs on the monitor's thread."""
        events: dict[MonitoredStream, list[Event]] = {stream: [] for stream in arrivals}
        own: dict[MonitoredStream, list[Points]] = {}
        for stream, arrived in arrivals.items():
            with _logging_failure():
                events[stream] += stream.prepare()
                if stream.usable:
                    own[stream] = []
                if arrived:
                    own[stream] = stream.embed(arrived)
        outgoing = [(stream.cursor, points) for stream, points in own.items()]
        updates = self._feed.exchange(outgoing) if self._feed and outgoing else None
        for stream, update in zip(own, updates or map(_local_update, own.values()), strict=True):
            with _logging_failure():
                events[stream] += stream.add(update)
        return events

    async def _refresh(self, version: VersionMonitor) -> Report:
        shared = bool(self._feed and self._feed.connected)
        if not version.report or version.stream.has_changed or version.report["shared"] != shared:
            version.reported_at = time.monotonic()
            version.report = await self._in_thread(version.stream.report)
            self._publish_gauges()
        return version.report

    def _publish_gauges(self) -> None:
        """Set the gauges from the report of each model's default version."""
        reports = {served.name: self.version(served).report for served in self._models.newest()}
        for name in reports.keys() | self._published.keys():
            if reports.get(name) is not self._published.get(name):
                gauges.publish(name, reports.get(name) or {})
        self._published = reports

    async def _in_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self._thread.submit(work))


def _local_update(own: list[Points]) -> FeedUpdate:
    now = time.time_ns() // 1_000_000
    return FeedUpdate([FeedEntry((now, i), points) for i, points in enumerate(own)])


@contextmanager
def _logging_failure() -> Iterator[None]:
    try:
        yield
    except Exception:
        metrics.MONITOR_FAILURES.inc()
        _log.exception("The monitor failed; requests are not affected")
