"""Graceful shutdown: streams finish the messages that they have received, and then close."""

import asyncio
import multiprocessing
import signal
import threading
import time
from collections.abc import AsyncIterable, AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


class GracefulShutdown:
    """Drains WebSockets and then HTTP requests, within `timeout` seconds in total."""

    def __init__(self, timeout: float) -> None:
        self.begun = asyncio.Event()
        self.set_http_timeout: Callable[[float], None] = lambda seconds: None
        """Called with the seconds that remain, just before the HTTP server starts to drain."""
        self._timeout = timeout
        self._waits: set[asyncio.Timeout] = set()
        self._delays: set[asyncio.Future[None]] = set()
        self._draining: asyncio.Task[None] | None = None

    def begin(self) -> None:
        if not self.begun.is_set():
            self.begun.set()
            for wait in self._waits:
                wait.reschedule(0)

    async def until(self, items: AsyncIterable[T]) -> AsyncIterator[T]:
        """Yield `items` until the shutdown begins. Only the wait for an item is interrupted."""
        iterator = aiter(items)
        while not self.begun.is_set():
            try:
                async with asyncio.timeout(None) as wait:
                    self._waits.add(wait)
                    item = await anext(iterator)
            except StopAsyncIteration:
                return
            except TimeoutError:
                if wait.expired():
                    return
                raise
            finally:
                self._waits.discard(wait)
            yield item

    @contextmanager
    def delay(self) -> Iterator[None]:
        """Delay the HTTP server's shutdown, whose first step is to drop all WebSockets."""
        finished = asyncio.get_running_loop().create_future()
        self._delays.add(finished)
        try:
            yield
        finally:
            self._delays.discard(finished)
            finished.set_result(None)

    def intercept_signals(self) -> None:
        """Wrap uvicorn's signal handlers, so that streams are closed first.

        The ASGI shutdown event comes only after every connection has closed, and an open stream
        never closes by itself.
        """
        if threading.current_thread() is not threading.main_thread():
            return
        loop = asyncio.get_running_loop()

        def handle(stop: Callable[..., Any], number: int, frame: FrameType | None) -> None:
            if self.begun.is_set() and number == signal.SIGINT:
                stop(number, frame)
            else:
                with suppress(RuntimeError):  # the loop has closed already
                    loop.call_soon_threadsafe(self._drain, stop, number)

        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(stop := signal.getsignal(number)):
                signal.signal(number, partial(handle, stop))
        if supervisor := multiprocessing.parent_process():
            loop.add_reader(supervisor.sentinel, _stop_orphan, supervisor.sentinel)

    def _drain(self, stop: Callable[..., Any], number: int) -> None:
        async def drain() -> None:
            deadline = time.monotonic() + self._timeout
            if self._delays:
                await asyncio.wait(self._delays, timeout=self._timeout)
            self.set_http_timeout(max(deadline - time.monotonic(), 0))
            stop(number, None)

        self.begin()
        _close_listeners(stop)
        self._draining = self._draining or asyncio.create_task(drain())


def _close_listeners(stop: Callable[..., Any]) -> None:
    """Refuse new connections now. uvicorn's server, whose method `stop` is, would do so later."""
    for listener in getattr(getattr(stop, "__self__", None), "servers", ()):
        listener.close()


def _stop_orphan(sentinel: int) -> None:
    """Stop a worker whose supervisor has died, so that it releases the ports."""
    asyncio.get_running_loop().remove_reader(sentinel)
    signal.raise_signal(signal.SIGTERM)
