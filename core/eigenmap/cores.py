"""The CPU cores available to this process: their number, and running work on all of them."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_CGROUP = Path("/sys/fs/cgroup")


@cache
def usable_cores() -> int:
    """Return the size of the CPU affinity set, capped by the container's quota (rounded up)."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(visible or 1, cpu_quota(_CGROUP))))


def map_on_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `function` to each item on one thread for each core, the caller's among them.

    Each thread takes the next item when it is free. That is faster than `Executor.map`, which wakes
    the caller for every result. If several items raise, the error of the first is the one raised.
    """
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    remaining = iter(range(len(items)))

    def work() -> None:
        while not errors and (index := next(remaining, None)) is not None:
            try:
                results[index] = function(items[index])
            except BaseException as error:  # Ctrl-C, too, must stop the other threads.
                errors[index] = error

    with ThreadPoolExecutor(usable_cores()) as pool:
        for _ in range(min(usable_cores(), len(items)) - 1):
            pool.submit(work)
        work()
    if errors:
        raise errors[min(errors)]
    return [results[index] for index in range(len(items))]


def cpu_quota(cgroup: Path) -> float:
    """Return the CPU quota in cores from cgroup v2 or v1, or infinity if there is none."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = " ".join((cgroup / name).read_text() for name in files).split()
        except (OSError, ValueError):
            continue
        return int(quota) / int(period) if quota.isdigit() else math.inf
    return math.inf
