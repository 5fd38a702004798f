"""Measure a call's time, a child process's time and memory, and a folder's size."""

import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return call(*arguments), time.perf_counter() - started


def median_seconds(call: Callable[[], Any], repeats: int) -> float:
    """The median wall-clock time of `repeats` calls, after one warm-up call."""
    call()
    return float(np.median([timed(call)[1] for _ in range(repeats)]))


def interleaved(calls: Sequence[tuple[Callable[[], Any], int]], rounds: int) -> np.ndarray:
    """Median seconds of each (call, repeats), interleaved so that noise affects all alike."""
    return np.median([[median_seconds(*call) for call in calls] for _ in range(rounds)], 0)


def folder_megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.iterdir()) / 1e6


@dataclass(frozen=True)
class Run:
    seconds: float
    private_bytes: int
    """Peak resident memory, excluding file mappings, sampled every 20 ms."""
    stdout: str


def run(command: Sequence[Any], limit: float = 3600) -> Run | None:
    """Run a program, or kill it and return None after `limit` seconds.

    Its output is read only at the end, so it must fit in the pipe's buffer.
    """
    started, peak = time.perf_counter(), 0
    with psutil.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True) as child:
        while child.poll() is None:
            if time.perf_counter() - started > limit:
                child.kill()
                return None
            with suppress(psutil.NoSuchProcess):
                memory = child.memory_info()
                peak = max(peak, memory.rss - getattr(memory, "shared", 0))
            time.sleep(0.02)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        return Run(time.perf_counter() - started, peak, child.stdout.read())
