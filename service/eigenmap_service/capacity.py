"""How much work a worker takes on, and where it runs.

A few rows are answered on the event loop, which is quicker than reaching a thread. Batches go to
threads, in two lanes so that a modest one never waits behind a huge one.
"""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from eigenmap.cores import usable_cores
from eigenmap_service import metrics
from eigenmap_service.failures import RETRY_SECONDS, Failure, RefusalError
from eigenmap_service.settings import MIB, Settings

T = TypeVar("T")

# The most that may hold up the event loop: about a millisecond of parsing, or of the model.
_INLINE_BYTES, _INLINE_ROWS = 64 * 1024, 16
# Where the bulk lane starts: tens of milliseconds of either.
_BULK_BYTES, _BULK_ROWS = 4 * MIB, 4096
# A model spreads a large batch over every core itself; a second thread parses meanwhile.
_BULK_THREADS = 2
# Bodies in memory at once, in units of the largest allowed.
_BODIES_HELD = 4


class Capacity:
    def __init__(self, settings: Settings) -> None:
        self.max_body_bytes = settings.max_body_bytes
        self._max_batches = settings.max_batches
        self._held: dict[Claim, int] = {}
        self.modest_lane = ThreadPoolExecutor(max(2, usable_cores()), "batch")
        self.bulk_lane = ThreadPoolExecutor(_BULK_THREADS, "bulk")

    def admit(self, claim: "Claim", size: int) -> None:
        """Give `claim` a place and `size` bytes in all, or refuse it."""
        others = [held for holder, held in self._held.items() if holder is not claim]
        room = _BODIES_HELD * self.max_body_bytes - sum(others)
        if len(others) >= self._max_batches or size > room:
            message = f"the server holds all the work that it can: retry in {RETRY_SECONDS} s."
            raise RefusalError(Failure.OVERLOADED, message)
        self._held[claim] = size
        metrics.BATCHES.set(len(self._held))

    def release(self, claim: "Claim") -> None:
        if self._held.pop(claim, None) is not None:
            metrics.BATCHES.set(len(self._held))

    def close(self) -> None:
        for lane in (self.modest_lane, self.bulk_lane):
            lane.shutdown(wait=False, cancel_futures=True)


class Claim:
    """One request's share. It takes a place only once it turns out to be a batch."""

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        self._size = 0

    def hold(self, size: int) -> None:
        """Declare that the body has at least `size` bytes, before they are read."""
        if size > (limit := self._capacity.max_body_bytes):
            raise body_too_large(limit)
        if size > self._size:
            self._size = size
            if size > _INLINE_BYTES:
                self._capacity.admit(self, size)

    async def run(self, work: Callable[[], T], rows: int = 0, *, inline: bool = True) -> T:
        """Do `work` where the body's size and `rows` say; never on the loop unless `inline`."""
        if inline and self._size <= _INLINE_BYTES and rows <= _INLINE_ROWS:
            return work()
        self._capacity.admit(self, self._size)
        bulk = self._size > _BULK_BYTES or rows > _BULK_ROWS
        lane = self._capacity.bulk_lane if bulk else self._capacity.modest_lane
        return await asyncio.wrap_future(lane.submit(contextvars.copy_context().run, work))

    def release(self) -> None:
        self._capacity.release(self)


def body_too_large(limit: int) -> RefusalError:
    message = f"the body is over {limit // MIB} MiB, the limit: send the rows in several requests."
    return RefusalError(Failure.TOO_LARGE, message)
