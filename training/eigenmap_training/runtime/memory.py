"""How much more memory this process may allocate."""

import math
import sys
from pathlib import Path

import psutil
import torch

_CGROUP = Path("/sys/fs/cgroup")
_CGROUP_FILES = [
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
]


def available_bytes() -> float:
    """The smallest of the machine's free memory, and the headroom under cgroups and `ulimit`."""
    return min(psutil.virtual_memory().available, cgroup_headroom(_CGROUP), _ulimit_headroom())


def available_gpu_bytes(device: torch.device) -> float:
    """The GPU's free memory, plus what torch has reserved there and is not using."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached


def cgroup_headroom(cgroup: Path) -> float:
    """The cgroup (v2 or v1) limit minus unreclaimable memory; infinity if there is no limit."""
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
    return min((limit - size for limit, size in limits if limit >= 0), default=math.inf)
