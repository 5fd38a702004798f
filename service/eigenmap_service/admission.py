"""Admission control: how many requests a worker holds, and which thread runs each.

Small requests run on the event loop, which is faster than switching threads. Larger ones, called
batches, run in one of two thread pools, so that a medium batch never queues behind a large one.
"""

import asyncio
import contextvars
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from eigenmap.cores import usable_cores
from eigenmap_service import metrics
from eigenmap_service.errors import (
    RETRY_SECONDS,
    ErrorCode,
    RequestError,
    body_too_large,
    incomplete_body,
)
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
# An unfinished upload is slow once it takes longer than this to grow by this factor.
_SLOW_SECONDS, _SLOW_GROWTH = 2, 1.01


class AdmissionController:
    """Limits the number and the total size of the batches in one worker.

    An upload is charged for the bytes that have arrived, and takes a slot only once it is complete.
    A slow upload is also dropped when another batch needs its bytes.
    """

    def __init__(self, settings: ServerSettings) -> None:
        self.max_body_bytes = settings.max_body_bytes
        self._max_batches = settings.max_batches
        self._sizes: dict[Reservation, int] = {}
        self._free_bytes = _BODIES_HELD * self.max_body_bytes
        self._running: set[Reservation] = set()
        self.batch_pool = ThreadPoolExecutor(max(2, usable_cores()), "batch")
        self.bulk_pool = ThreadPoolExecutor(_BULK_THREADS, "bulk")

    def check(self, reservation: "Reservation", size: int) -> None:
        """Raise `overloaded` unless a slot and `size` bytes in total are free, or can be freed."""
        no_slot = reservation not in self._running and len(self._running) >= self._max_batches
        missing = self._missing_bytes(reservation, size)
        if no_slot or (missing > 0 and missing > sum(self._slow_uploads().values())):
            message = f"the server is at capacity: retry in {RETRY_SECONDS} s."
            raise RequestError(ErrorCode.OVERLOADED, message)

    def admit(self, reservation: "Reservation", size: int, *, slot: bool = False) -> None:
        """Charge `reservation` for `size` bytes in total and, if `slot` is true, for a slot."""
        self.check(reservation, size)
        while self._missing_bytes(reservation, size) > 0:
            slow = self._slow_uploads()
            max(slow, key=slow.__getitem__).drop()
        self._free_bytes -= size - self._sizes.get(reservation, 0)
        self._sizes[reservation] = size
        if slot:
            self._running.add(reservation)
        metrics.BATCHES.set(len(self._sizes))

    def release(self, reservation: "Reservation") -> None:
        if reservation in self._sizes:
            self._free_bytes += self._sizes.pop(reservation)
            self._running.discard(reservation)
            metrics.BATCHES.set(len(self._sizes))

    def close(self) -> None:
        for pool in (self.batch_pool, self.bulk_pool):
            pool.shutdown(wait=False, cancel_futures=True)

    def _missing_bytes(self, reservation: "Reservation", size: int) -> int:
        return size - self._sizes.get(reservation, 0) - self._free_bytes

    def _slow_uploads(self) -> dict["Reservation", int]:
        return {each: size for each, size in self._sizes.items() if each.is_slow}


class Reservation:
    """The resources of one request. It takes a slot only when it exceeds the inline limits."""

    def __init__(self, controller: AdmissionController, max_bytes: int | None = None) -> None:
        self._controller = controller
        self._max_bytes = min(controller.max_body_bytes, max_bytes or controller.max_body_bytes)
        self._size = 0
        self._interrupt: Callable[[], None] | None = None
        self._grown_to, self._grown_at = 0, 0.0
        self._is_dropped = False

    @property
    def is_slow(self) -> bool:
        return self._interrupt is not None and time.monotonic() > self._grown_at + _SLOW_SECONDS

    def expect(self, size: int) -> None:
        """Reject a declared body of `size` bytes before it is read, if it would not fit now."""
        if size > self._max_bytes:
            raise body_too_large(self._max_bytes)
        if size > _INLINE_BYTES:
            self._controller.check(self, size)
            self._controller.admit(self, 0)

    def reserve(self, size: int) -> None:
        """Record that `size` bytes of the body have arrived."""
        if size > self._max_bytes:
            raise body_too_large(self._max_bytes)
        if self._is_dropped:  # This part of the body arrived before the interruption took effect.
            raise incomplete_body()
        self._size, self._interrupt = size, None
        if size > _INLINE_BYTES:
            self._controller.admit(self, size)

    def await_more(self, interrupt: Callable[[], None]) -> None:
        """Record that the body is unfinished. `interrupt` must end the wait for the rest."""
        self._interrupt = interrupt
        if self._size >= _SLOW_GROWTH * self._grown_to:
            self._grown_to, self._grown_at = self._size, time.monotonic()

    def drop(self) -> None:
        """Interrupt an unfinished upload, and free its bytes."""
        if self._interrupt:
            self._interrupt()
        self._is_dropped = True
        self.release()

    async def run(self, work: Callable[[], T], rows: int = 0, *, inline: bool = True) -> T:
        """Run `work` on the event loop if it is small and `inline` allows, else in a pool."""
        if inline and self._size <= _INLINE_BYTES and rows <= _INLINE_ROWS:
            return work()
        self._controller.admit(self, self._size, slot=True)
        bulk = self._size > _BULK_BYTES or rows > _BULK_ROWS
        pool = self._controller.bulk_pool if bulk else self._controller.batch_pool
        return await asyncio.wrap_future(pool.submit(contextvars.copy_context().run, work))

    def release(self) -> None:
        self._controller.release(self)
