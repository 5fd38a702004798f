"""Admission control: how many requests a worker holds, and which thread runs each.

Small requests run on the event loop, which is faster than switching threads. Larger ones, called
batches, run in one of two thread pools, so that a medium batch never queues behind a large one.
"""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from eigenmap.cores import usable_cores
from eigenmap_service import metrics
from eigenmap_service.errors import RETRY_SECONDS, ErrorCode, RequestError, body_too_large
from eigenmap_service.settings import MIB, ServerSettings

T = TypeVar("T")

# Limits for the event loop: each is about a millisecond of parsing or inference.
_INLINE_BYTES, _INLINE_ROWS = 64 * 1024, 16
# Above these a batch takes tens of milliseconds, and goes to the bulk pool.
_BULK_BYTES, _BULK_ROWS = 4 * MIB, 4096
# `Model.embed` already uses every core. The second thread parses the next body meanwhile.
_BULK_THREADS = 2
# The memory budget for request bodies, as a multiple of the largest body allowed.
_BODIES_HELD = 4


class AdmissionController:
    """Limits the number and the total size of the batches in one worker."""

    def __init__(self, settings: ServerSettings) -> None:
        self.max_body_bytes = settings.max_body_bytes
        self._max_batches = settings.max_batches
        self._held: dict[Reservation, int] = {}
        self.batch_pool = ThreadPoolExecutor(max(2, usable_cores()), "batch")
        self.bulk_pool = ThreadPoolExecutor(_BULK_THREADS, "bulk")

    def admit(self, reservation: "Reservation", size: int) -> None:
        """Give `reservation` a slot and `size` bytes in total, or raise `overloaded`."""
        others = [held for holder, held in self._held.items() if holder is not reservation]
        free_bytes = _BODIES_HELD * self.max_body_bytes - sum(others)
        if len(others) >= self._max_batches or size > free_bytes:
            message = f"the server is at capacity: retry in {RETRY_SECONDS} s."
            raise RequestError(ErrorCode.OVERLOADED, message)
        self._held[reservation] = size
        metrics.BATCHES.set(len(self._held))

    def release(self, reservation: "Reservation") -> None:
        if self._held.pop(reservation, None) is not None:
            metrics.BATCHES.set(len(self._held))

    def close(self) -> None:
        for pool in (self.batch_pool, self.bulk_pool):
            pool.shutdown(wait=False, cancel_futures=True)


class Reservation:
    """The resources of one request. It takes a slot only when it exceeds the inline limits."""

    def __init__(self, controller: AdmissionController) -> None:
        self._controller = controller
        self._size = 0

    def reserve(self, size: int) -> None:
        """Reserve memory for a body of at least `size` bytes, before reading them."""
        if size > (limit := self._controller.max_body_bytes):
            raise body_too_large(limit)
        if size > self._size:
            self._size = size
            if size > _INLINE_BYTES:
                self._controller.admit(self, size)

    async def run(self, work: Callable[[], T], rows: int = 0, *, inline: bool = True) -> T:
        """Run `work` on the event loop if it is small and `inline` allows, else in a pool."""
        if inline and self._size <= _INLINE_BYTES and rows <= _INLINE_ROWS:
            return work()
        self._controller.admit(self, self._size)
        bulk = self._size > _BULK_BYTES or rows > _BULK_ROWS
        pool = self._controller.bulk_pool if bulk else self._controller.batch_pool
        return await asyncio.wrap_future(pool.submit(contextvars.copy_context().run, work))

    def release(self) -> None:
        self._controller.release(self)
