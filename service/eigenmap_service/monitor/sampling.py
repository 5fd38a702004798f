"""Rows waiting for the monitor, and the sample of them that it has time for."""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.rows import dense_float32
from eigenmap_service.batch import Batch

# More than an eye can follow, for a few percent of one core.
_ROWS_A_SECOND = 3000
# After a quiet spell, a table of this size is taken whole.
_BURST_ROWS = 10_000
# Heavier traffic needs the cores itself, and a sample says as much about it.
_FLOOD_ROWS_A_SECOND = 1000


@dataclass(frozen=True)
class RowSample:
    """Rows in their order of arrival. They stand for `arrived` rows, of which they may be all."""

    rows: NDArray[np.float32]
    times: list[float]
    ids: list[Any]
    labels: list[Any]
    arrived: int

    def only(self, kept: list[int]) -> "RowSample":
        """Fewer rows, which stand for as many."""
        times, ids, labels = ([v[i] for i in kept] for v in (self.times, self.ids, self.labels))
        return RowSample(self.rows[kept], times, ids, labels, self.arrived)


@dataclass(frozen=True)
class Arrivals:
    """Batches with their times, of whose rows at most `allowance` may be used."""

    batches: list[tuple[float, Batch]]
    arrived: int
    allowance: int

    def sample(self, rng: np.random.Generator) -> RowSample:
        """At random, since every nth row could fall in step with the traffic."""
        ends = np.cumsum([len(batch.rows) for _, batch in self.batches])
        chosen = np.sort(rng.choice(ends[-1], self.allowance, replace=False))
        shares = np.split(chosen, np.searchsorted(chosen, ends[:-1]))
        rows, times, ids, labels = [], [], [], []
        for (moment, batch), share, end in zip(self.batches, shares, ends, strict=True):
            own = (share - (end - len(batch.rows))).tolist()
            rows.append(batch.rows if len(own) == len(batch.rows) else batch.rows[own])
            times += [round(moment, 3)] * len(own)
            ids += [batch.metadata["ids"][i] if "ids" in batch.metadata else None for i in own]
            labels += [
                batch.metadata["labels"][i] if "labels" in batch.metadata else None for i in own
            ]
        return RowSample(dense_float32(np.concatenate(rows)), times, ids, labels, self.arrived)


class RowSampler:
    """A token bucket that every row draws on, taken or not. `add` is all that a request pays."""

    def __init__(self, window: int) -> None:
        self._burst = max(_BURST_ROWS, window)
        self._batches: deque[tuple[float, Batch]] = deque()
        self._held = self._arrived = 0
        self._tokens, self._filled_at = float(self._burst), time.monotonic()

    def add(self, batch: Batch) -> None:
        self._batches.append((time.time(), batch))
        self._held += len(batch.rows)
        self._arrived += len(batch.rows)
        while self._held - len(self._batches[0][1].rows) >= self._burst:
            self._held -= len(self._batches.popleft()[1].rows)

    def take(self, at_least: int) -> Arrivals | None:
        """What has come since the last call. Up to `at_least` rows are allowed at any rate."""
        if not self._batches:
            return None
        seconds = (now := time.monotonic()) - self._filled_at
        tokens = min(self._burst, self._tokens + seconds * _ROWS_A_SECOND)
        trickle = min(seconds, 1) * _FLOOD_ROWS_A_SECOND
        allowance = min(self._held, int(max(tokens, trickle, at_least, 1)))
        # The debt is a second's at most, so that is how soon a flood is forgotten.
        self._tokens, self._filled_at = max(tokens - self._arrived, -_ROWS_A_SECOND), now
        arrivals = Arrivals(list(self._batches), self._arrived, allowance)
        self._batches.clear()
        self._held = self._arrived = 0
        return arrivals
