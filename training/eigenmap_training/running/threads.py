"""Share a fit's work among the cores by whole chunks.

torch and BLAS share out each operation instead, and their threads spin while they wait for each
other. On a quiet machine that is a little slower; with one other busy process, ten times slower.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from eigenmap.cores import usable_cores

Part = TypeVar("Part")
Result = TypeVar("Result")


class _Crew(threading.local):
    """One thread's view. A worker has no crew, so work that it is given is not shared again."""

    pool: ThreadPoolExecutor | None = None
    size = 1


class _Libraries:
    """Their thread counts belong to the whole process: the first user notes them, and sets them to
    one, and the last puts them back.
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
            # torch also keeps a count for each thread, so every user puts its own back.
            torch.set_num_threads(self._threads)
            if self._users == 0:
                self._blas.restore_original_limits()


_crew, _libraries = _Crew(), _Libraries()


@contextmanager
def own_threads() -> Iterator[None]:
    """In the block, libraries use one thread each, and `spread` as many as torch was allowed."""
    with _libraries as allowed, ThreadPoolExecutor(size := min(usable_cores(), allowed)) as pool:
        _crew.pool, _crew.size = pool, size
        try:
            yield
        finally:
            _crew.pool, _crew.size = None, 1


def crew_size() -> int:
    return _crew.size


def spread(work: Callable[[Part], Result], parts: Iterable[Part]) -> list[Result]:
    """[work(part) for part in parts], without gradients, on the threads of `own_threads`."""
    parts, work = list(parts), torch.no_grad()(work)
    if _crew.pool is None or min(_crew.size, len(parts)) < 2:
        return [work(part) for part in parts]
    return list(_crew.pool.map(work, parts))


@contextmanager
def shared_operations() -> Iterator[None]:
    """Inside `own_threads`, for large steps that cannot be cut into chunks."""
    pool, _crew.pool = _crew.pool, None
    torch.set_num_threads(_crew.size)
    try:
        yield
    finally:
        torch.set_num_threads(1)
        _crew.pool = pool
