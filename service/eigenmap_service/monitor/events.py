"""Server-sent events for one viewer, which has a position in the history instead of a queue."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

from eigenmap_service.batch import ServedModel
from eigenmap_service.formats.json_body import dumps
from eigenmap_service.monitor.service import TICK_SECONDS, MonitorService
from eigenmap_service.monitor.version import VersionMonitor

CurrentVersion = Callable[[], Awaitable[ServedModel | None]]

# Proxies close a connection after 30 to 60 s of silence.
_HEARTBEAT_SECONDS = 15
# Bounds what a stalled viewer keeps in memory. At ten ticks a second it exceeds any feed's rate.
_POINTS_PER_TICK = 5000
_RECONNECT = b"retry: 1000\n\n"


async def subscribe(
    monitor: MonitorService, served: ServedModel, current: CurrentVersion, last_event_id: str | None
) -> AsyncIterator[bytes]:
    """Stream the events of `served`, then of each version that `current` returns, until None.

    The viewer's position is fixed before this returns, so it misses no row that is sent later.
    """
    return _follow(monitor, _Subscription(await monitor.flushed(served), last_event_id), current)


async def _follow(
    monitor: MonitorService, subscription: "_Subscription", current: CurrentVersion
) -> AsyncIterator[bytes]:
    yield _RECONNECT
    while True:
        version = subscription.version
        served: ServedModel | None = version.served
        version.viewers += 1
        try:
            while served is version.served:
                for event in subscription.pending():
                    yield event
                await asyncio.sleep(TICK_SECONDS)
                served = await current()
        finally:
            version.viewers -= 1
        if served is None:
            return
        # No flush here: the stream would be silent while the new version's monitor starts.
        subscription = _Subscription(monitor.version(served), None)


class _Subscription:
    def __init__(self, version: VersionMonitor, last_event_id: str | None) -> None:
        self.version, history = version, version.history
        self._report: object = None
        self._sent_at = time.monotonic()
        model = {"model": version.served.name, "version": version.served.version}
        self._opening = [_event("model", model)]
        position = history.position_of(last_event_id) if last_event_id else None
        if last_event_id and position is None:
            self._opening.append(_event("missed", {"points": None}))
        self._position = history.window_start if position is None else position

    def pending(self) -> Iterator[bytes]:
        """Yield the events that have not been sent, or a heartbeat after a long silence."""
        for event in self._events():
            self._sent_at = time.monotonic()
            yield event
        if time.monotonic() > self._sent_at + _HEARTBEAT_SECONDS:
            self._sent_at = time.monotonic()
            yield b":\n\n"

    def _events(self) -> Iterator[bytes]:
        while self._opening:
            yield self._opening.pop(0)
        history = self.version.history
        for entry in history.after(self._position, _POINTS_PER_TICK):
            if entry.start > self._position:
                yield _event("missed", {"points": entry.start - self._position})
            self._position = entry.end
            event_id = history.event_id(entry).encode()
            yield b"event: points\nid: %b\ndata: %b\n\n" % (event_id, entry.event)
        if self.version.report is not self._report:
            self._report = self.version.report
            yield _event("drift", self._report)


def _event(kind: str, data: Any) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), dumps(data))
