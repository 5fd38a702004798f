"""A thread pool that parallelises a fit over chunks of rows.

torch and BLAS parallelise each operation instead, and their threads busy-wait for each other. That
is slightly slower on an idle machine, and ten times slower beside one other busy process.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from eigenmap.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


class _CurrentPool(threading.local):
    """The calling thread's pool. Worker threads have none, so nested calls run serially."""

    executor: ThreadPoolExecutor | None = None
    size = 1


class _SingleThreadedLibraries:
    """Limits torch and BLAS to one thread, and yields torch's previous thread count.

    The limits are process-wide, so concurrent fits share them by reference counting.
    """

    def __init__(self) -> None:
        self._lock, self._controller, self._users = threading.Lock(), ThreadpoolController(), 0

    def __enter__(self) -> int:
        with self._lock:
            if self._users == 0:
                self._threads = torch.get_num_threads()
                self._blas = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
            torch.set_num_threads(1)
            return self._threads

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            # torch also keeps a count for each thread, so every user restores it.
            torch.set_num_threads(self._threads)
            if self._users == 0:
                self._blas.restore_original_limits()


_pool, _single_threaded = _CurrentPool(), _SingleThreadedLibraries()


@contextmanager
def thread_pool(device: torch.device | None = None) -> Iterator[None]:
    """Give `parallel_map` as many threads as torch was allowed, and limit the libraries to one.

    For a GPU `device`, `parallel_map` is serial. The threads would share one CUDA stream, so they
    would gain nothing, and each would hold its own blocks of the GPU's memory.
    """
    with _single_threaded as allowed:
        size = min(usable_cores(), allowed)
        on_gpu = device is not None and device.type == "cuda"
        with ThreadPoolExecutor(size) as executor:
            _pool.executor, _pool.size = None if on_gpu else executor, size
            try:
                yield
            finally:
                _pool.executor, _pool.size = None, 1


def n_threads() -> int:
    return _pool.size


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `function` to each item, without gradients, on the threads of `thread_pool`."""
    items, function = list(items), torch.no_grad()(function)
    if _pool.executor is None or min(_pool.size, len(items)) < 2:
        return [function(item) for item in items]
    return list(_pool.executor.map(function, items))


def in_background(function: Callable[[], Result]) -> Callable[[], Result]:
    """Start `function` on one of the pool's threads. Returns a function that waits for its result.

    `parallel_map` has one thread fewer meanwhile. Without a pool, `function` runs at once.
    """
    function = torch.no_grad()(function)
    if _pool.executor is None or _pool.size < 2:
        result = function()
        return lambda: result
    return _pool.executor.submit(function).result


@contextmanager
def intra_op_threads() -> Iterator[None]:
    """Inside `thread_pool`, hand the threads back to torch, for work that cannot be chunked."""
    executor, _pool.executor = _pool.executor, None
    torch.set_num_threads(_pool.size)
    try:
        yield
    finally:
        torch.set_num_threads(1)
        _pool.executor = executor
