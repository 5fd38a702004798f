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


_crew = _Crew()
_libraries = ThreadpoolController()


@contextmanager
def own_threads() -> Iterator[None]:
    """In the block, libraries use one thread each, and `spread` as many as torch was allowed."""
    size, before = min(usable_cores(), torch.get_num_threads()), (_crew.pool, _crew.size)
    blas = _libraries.limit(limits=1, user_api="blas")
    with blas, _torch_threads(1), ThreadPoolExecutor(size) as pool:
        _crew.pool, _crew.size = pool, size
        try:
            yield
        finally:
            _crew.pool, _crew.size = before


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
    try:
        with _torch_threads(_crew.size):
            yield
    finally:
        _crew.pool = pool


@contextmanager
def _torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
