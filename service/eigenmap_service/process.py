"""Tune the interpreter and the allocator for a long-running server."""

import asyncio
import ctypes
import gc
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from threadpoolctl import threadpool_limits

# How long a parsing thread can hold the GIL while the event loop waits. The default is 5 ms.
_SWITCH_SECONDS = 0.0005
# Released pages must be faulted in again, so memory is trimmed on a timer, not after each batch.
_TRIM_SECONDS = 2
# `malloc_trim` cannot release the top of a per-thread arena, so the number of arenas is capped.
_M_ARENA_MAX, _ARENAS = -8, 2


@asynccontextmanager
async def tuned() -> AsyncIterator[None]:
    """Apply the tuning. Enter this after the imports and before any model is loaded."""
    sys.setswitchinterval(_SWITCH_SECONDS)
    # The monitor's matrix products are small, and idle BLAS threads spin on the requests' cores.
    threadpool_limits(1, "blas")
    # Otherwise a full collection walks every imported module and stalls all requests.
    gc.freeze()
    trimmer = asyncio.create_task(_trim_memory())
    try:
        yield
    finally:
        trimmer.cancel()


async def _trim_memory() -> None:
    """Periodically return to the system the memory that glibc keeps after it is freed."""
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    if libc is None or not hasattr(libc, "malloc_trim"):
        return
    libc.mallopt(_M_ARENA_MAX, _ARENAS)
    while True:
        await asyncio.sleep(_TRIM_SECONDS)
        await asyncio.to_thread(libc.malloc_trim, 0)
