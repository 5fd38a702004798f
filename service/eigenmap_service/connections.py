"""An HTTP protocol for uvicorn that drops stalled connections.

uvicorn's only timeout is for an idle connection after a response, and any byte cancels it. A client
could otherwise hold a connection indefinitely by never finishing its headers, by trickling the body
of a rejected request, or by not reading its response.
"""

import asyncio
import logging
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

# A connection is polled this many times per time limit, which costs its requests nothing.
_POLLS = 6

_log = logging.getLogger(__name__)


class StallTimeoutProtocol(HttpToolsProtocol):
    """Aborts a connection on which the client has made no progress for `stall_seconds`."""

    def __init__(self, *arguments: Any, stall_seconds: float, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._interval = stall_seconds / _POLLS
        self._progress: object = None
        self._stalled_polls = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._poll()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def handle_websocket_upgrade(self) -> None:
        self._timer.cancel()  # pings detect a dead peer from here on
        super().handle_websocket_upgrade()

    def _poll(self) -> None:
        unsent = self.transport.get_write_buffer_size()
        between_requests = self.cycle is None or self.cycle.response_complete
        waiting = unsent > 0 or (between_requests and self.timeout_keep_alive_task is None)
        progress = (self.cycle, unsent) if waiting else None
        stalled = waiting and progress == self._progress
        self._progress, self._stalled_polls = progress, self._stalled_polls + 1 if stalled else 0
        if self._stalled_polls < _POLLS:
            self._timer: asyncio.TimerHandle = self.loop.call_later(self._interval, self._poll)
        else:
            _log.debug("Dropped a stalled connection")
            self.transport.abort()
