"""One viewer's server-sent events. It has a place in the history, and no queue of its own."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

from eigenmap_service.batch import ServedModel
from eigenmap_service.formats.json_body import dumps
from eigenmap_service.monitor.service import TICK_SECONDS, MonitorService, VersionMonitor

# Proxies close a connection that has been silent for a minute, or half of one.
_HEARTBEAT_SECONDS = 15
# All that a stalled viewer holds on to; ten rounds a second outrun any feed.
_POINTS_A_ROUND = 5000
_RECONNECT = b"retry: 1000\n\n"


async def subscribe(
    monitor: MonitorService,
    served: ServedModel,
    current: Callable[[], Awaitable[ServedModel | None]],
    last_event_id: str | None,
) -> AsyncIterator[bytes]:
    """From `served`, and then from whichever version `current` gives, until it gives none.

    The viewer has its place once this returns, so it gets whatever is placed after it connects.
    """
    return _follow(monitor, _Viewer(await monitor.settled(served), last_event_id), current)


async def _follow(
    monitor: MonitorService, viewer: "_Viewer", current: Callable[[], Awaitable[ServedModel | None]]
) -> AsyncIterator[bytes]:
    yield _RECONNECT
    while True:
        watch = viewer.watch
        served: ServedModel | None = watch.served
        watch.viewers += 1
        try:
            while served is watch.served:
                for event in viewer.news():
                    yield event
                await asyncio.sleep(TICK_SECONDS)
                served = await current()
        finally:
            watch.viewers -= 1
        if served is None:
            return
        viewer = _Viewer(await monitor.settled(served), None)


class _Viewer:
    def __init__(self, watch: VersionMonitor, last_event_id: str | None) -> None:
        self.watch, history = watch, watch.history
        self._report: object = None
        self._spoke_at = time.monotonic()
        model = {"model": watch.served.name, "version": watch.served.version}
        self._opening = [_event("model", model)]
        position = history.position_of(last_event_id) if last_event_id else None
        if last_event_id and position is None:
            self._opening.append(_event("missed", {"points": None}))
        self._position = history.start_of_last(watch.window.size) if position is None else position

    def news(self) -> Iterator[bytes]:
        for event in self._events():
            self._spoke_at = time.monotonic()
            yield event
        if time.monotonic() > self._spoke_at + _HEARTBEAT_SECONDS:
            self._spoke_at = time.monotonic()
            yield b":\n\n"

    def _events(self) -> Iterator[bytes]:
        while self._opening:
            yield self._opening.pop(0)
        history = self.watch.history
        for entry in history.after(self._position, most=_POINTS_A_ROUND):
            if entry.start > self._position:
                yield _event("missed", {"points": entry.start - self._position})
            self._position = entry.end
            event_id = history.event_id(entry).encode()
            yield b"event: points\nid: %b\ndata: %b\n\n" % (event_id, entry.points.event)
        if self.watch.report is not self._report:
            self._report = self.watch.report
            yield _event("drift", self._report)


def _event(kind: str, data: Any) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (kind.encode(), dumps(data))
