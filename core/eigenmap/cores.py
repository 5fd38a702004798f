"""The number of CPU cores available to this process."""

import math
import os
from functools import cache
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


@cache
def usable_cores() -> int:
    """Return the size of the CPU affinity set, capped by the container's quota (rounded up)."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(visible or 1, cpu_quota(_CGROUP))))


def cpu_quota(cgroup: Path) -> float:
    """Return the CPU quota in cores from cgroup v2 or v1, or infinity if there is none."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = " ".join((cgroup / name).read_text() for name in files).split()
        except (OSError, ValueError):
            continue
        return int(quota) / int(period) if quota.isdigit() else math.inf
    return math.inf
