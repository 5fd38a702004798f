"""How much more memory this process may take, and how much the whole graph would need."""

import math
import sys
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = [
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
]


def available_bytes() -> float:
    """The least of what the machine, a container's limit and `ulimit` leave."""
    return min(psutil.virtual_memory().available, cgroup_headroom(_CGROUP), _ulimit_headroom())


def graph_bytes(rows: int, row_bytes: float, neighbours: int, modes: int) -> float:
    """The peak of the `graph` solver: the rows twice, their scores, edges and Lanczos vectors."""
    return rows * (2 * row_bytes + 512 + 100 * neighbours + 8 * (6 * modes + 20))


def cgroup_headroom(cgroup: Path) -> float:
    """The limit less the memory that cannot be reclaimed, in cgroup v2 or v1; or infinity."""
    for limit_file, stat_file, field in _CGROUP_FILES:
        try:
            limit = int((cgroup / limit_file).read_text())
            stats = dict(line.split() for line in (cgroup / stat_file).read_text().splitlines())
        except (OSError, ValueError):
            continue
        return limit - int(stats.get(field, 0))
    return math.inf


def _ulimit_headroom() -> float:
    if sys.platform != "linux":
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    limits = [
        (process.rlimit(psutil.RLIMIT_AS)[0], used.vms),
        (process.rlimit(psutil.RLIMIT_DATA)[0], used.data),
    ]
    return min((most - taken for most, taken in limits if most >= 0), default=math.inf)
