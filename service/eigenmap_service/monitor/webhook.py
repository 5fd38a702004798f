"""POST each change of an alarm to EIGENMAP_WEBHOOK_URL.

The URL is a secret, so neither it nor the message of an HTTP error, which may quote it, is logged.
"""

import asyncio
import logging
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from http import HTTPStatus

import httpx
from prometheus_client import Counter

from eigenmap_service.formats.json_body import dumps
from eigenmap_service.monitor.alarms import Report

# The limit of one attempt, up to the response's headers.
_TIMEOUT_SECONDS = 5
# The pauses between attempts. Later changes wait behind these, so that they arrive in order.
_BACKOFF_SECONDS = (1, 2, 4, 8)
_MAX_RETRY_AFTER_SECONDS = 30
# When the queue is full the oldest change is dropped, because the newest is the alarm's state.
_MAX_QUEUED = 100
# How long a shutdown waits for the queue. It fits in the tenth of the default grace period.
_FLUSH_SECONDS = 1
_TRANSIENT = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)

# Slack defines these three entities. The others are Markdown, for which Slack has no escape, so
# they are replaced with characters that look alike.
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", "*": "\u2217", "`": "\u02cb", "~": "\u223c"}
)
_EMPHASIS = re.compile(r"\b_+|_+\b")
# A zero-width space at these positions breaks @mentions, [links](...) and bare URLs.
_BREAKS = re.compile(r"(?<=@)|(?<=\])(?=[(\[])|(?<=:)(?=//)|(?<=www)(?=\.)")

_DELIVERIES = Counter(
    "eigenmap_webhooks", "Alarm changes for the webhook, by their final outcome.", ("outcome",)
)

_log = logging.getLogger(__name__)


def escape_for_chat(text: str) -> str:
    """Make users' text inert in chat tools: no mention, link or formatting, and a single line."""
    text = _EMPHASIS.sub(lambda match: "\uff3f" * len(match[0]), " ".join(text.split()))
    return _BREAKS.sub("\u200b", text.translate(_ESCAPES))


class Webhook:
    """Delivers reports in order, from a task of its own. Without a URL it does nothing."""

    _loop: asyncio.AbstractEventLoop

    def __init__(self, url: str | None) -> None:
        self._url = url or ""
        self._queue: asyncio.Queue[Report] = asyncio.Queue(_MAX_QUEUED)

    def send(self, report: Report) -> None:
        """Queue a report. Any thread may call this."""
        if self._url:
            self._loop.call_soon_threadsafe(self._enqueue, report)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        if not self._url:
            yield
            return
        self._loop = asyncio.get_running_loop()
        for outcome in ("delivered", "failed"):
            _DELIVERIES.labels(outcome)
        async with httpx.AsyncClient(timeout=None) as client:
            task = asyncio.create_task(self._deliver_queued(client))
            try:
                yield
            finally:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._queue.join(), _FLUSH_SECONDS)
                task.cancel()
                await asyncio.wait([task])
                while not self._queue.empty():
                    _record(self._queue.get_nowait(), "the server stopped")

    def _enqueue(self, report: Report) -> None:
        if self._queue.full():
            _record(self._queue.get_nowait(), "too many changes are queued")
            self._queue.task_done()
        self._queue.put_nowait(report)

    async def _deliver_queued(self, client: httpx.AsyncClient) -> None:
        while True:
            report = await self._queue.get()
            failure: str | None = "the server stopped"
            try:
                failure = await self._deliver(client, report)
            finally:
                _record(report, failure)
                self._queue.task_done()

    async def _deliver(self, client: httpx.AsyncClient, report: Report) -> str | None:
        """POST the report, with retries. Return the reason of the last failure, or None."""
        body = dumps(report | {"text": escape_for_chat(report["summary"])})
        for backoff in (*_BACKOFF_SECONDS, None):
            failure, retry_after = await self._post(client, body)
            if retry_after is None or backoff is None:
                break
            await asyncio.sleep(max(backoff, retry_after))
        return failure

    async def _post(self, client: httpx.AsyncClient, body: bytes) -> tuple[str | None, int | None]:
        """Return the reason of a failure and, if it may be transient, the least time to wait."""
        headers = {"Content-Type": "application/json"}
        try:
            # The response is streamed, so that its body is never read.
            async with (
                asyncio.timeout(_TIMEOUT_SECONDS),
                client.stream("POST", self._url, content=body, headers=headers) as response,
            ):
                status, header = response.status_code, response.headers.get("Retry-After", "")
        except Exception as error:
            return type(error).__name__, 0
        if response.is_success:
            return None, None
        if not (response.is_server_error or status in _TRANSIENT):
            return f"HTTP {status}", None
        seconds = int(header) if re.fullmatch("[0-9]{1,9}", header) else 0
        return f"HTTP {status}", min(seconds, _MAX_RETRY_AFTER_SECONDS)


def _record(report: Report, failure: str | None) -> None:
    _DELIVERIES.labels("failed" if failure else "delivered").inc()
    if failure:
        fields = {"model": report["model"], "version": report["version"], "reason": failure}
        _log.error("The webhook was not delivered", extra={"fields": fields})
