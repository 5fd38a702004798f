"""The queue of rows for the monitor, which is sampled when they arrive too fast."""

import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.rows import dense_float32
from eigenmap_service.batch import METADATA, Batch

# Every row is monitored up to this rate. It bounds the monitor's share of a core.
_ROWS_PER_SECOND = 3000
# After a quiet period, a table of this size is monitored in full.
_BURST_ROWS = 10_000
# The sample of heavier traffic is smaller, because the requests need the cores.
_SAMPLED_ROWS_PER_SECOND = 1000


@dataclass(frozen=True)
class RowSample:
    """Rows in order of arrival, sampled from `arrived` rows.

    `metadata` has a list for `time` and for each of `METADATA`, with None where nothing was sent.
    """

    rows: NDArray[np.float32]
    metadata: dict[str, list[Any]]
    arrived: int

    def subset(self, indices: list[int]) -> "RowSample":
        metadata = {name: [values[i] for i in indices] for name, values in self.metadata.items()}
        return replace(self, rows=self.rows[indices], metadata=metadata)


@dataclass(frozen=True)
class Arrivals:
    """Batches with their times of arrival. `allowance` of their rows may be monitored."""

    batches: list[tuple[float, Batch]]
    arrived: int
    allowance: int

    def sample(self, rng: np.random.Generator) -> RowSample:
        """Sample at random, because taking every nth row could alias with periodic traffic."""
        sizes = np.array([len(batch.rows) for _, batch in self.batches])
        ends = sizes.cumsum()
        chosen = np.sort(rng.choice(ends[-1], self.allowance, replace=False))
        owners = np.searchsorted(ends, chosen, side="right")
        offsets = (chosen - (ends - sizes)[owners]).tolist()
        picks = [(*self.batches[i], row) for i, row in zip(owners.tolist(), offsets, strict=True)]
        metadata: dict[str, list[Any]] = {
            name: [b.metadata[name][row] if name in b.metadata else None for _, b, row in picks]
            for name in METADATA
        }
        metadata["time"] = [arrival for arrival, _, _ in picks]
        rows = np.array([batch.rows[row] for _, batch, row in picks])
        return RowSample(dense_float32(rows), metadata, self.arrived)


class RowSampler:
    """A token bucket in which every arriving row costs a token, whether or not it is sampled."""

    def __init__(self, window: int) -> None:
        self._burst = max(_BURST_ROWS, window)
        self._batches: deque[tuple[float, Batch]] = deque()
        self._held = self._arrived = 0
        self._tokens, self._filled_at = float(self._burst), time.monotonic()

    def add(self, batch: Batch) -> None:
        """Queue a batch. This is the monitor's only work on the request path."""
        self._batches.append((time.time(), batch))
        self._held += len(batch.rows)
        self._arrived += len(batch.rows)
        while self._held - len(self._batches[0][1].rows) >= self._burst:
            self._held -= len(self._batches.popleft()[1].rows)

    def take(self, at_least: int, behind: bool = False) -> Arrivals | None:
        """Empty the queue. Up to `at_least` rows are allowed regardless of the rate limit.

        If the monitor is `behind`, only the smaller sample is allowed.
        """
        seconds = (now := time.monotonic()) - self._filled_at
        tokens = min(self._burst, self._tokens + seconds * _ROWS_PER_SECOND)
        # Under sustained load the refill is not used, or a slow tick would make the next slower.
        overloaded = behind or (self._tokens < 0 and self._arrived > tokens)
        sampled = min(seconds, 1) * _SAMPLED_ROWS_PER_SECOND
        allowance = min(self._held, int(max(0 if overloaded else tokens, sampled, at_least, 1)))
        # Cap the deficit at one second's refill, so that sampling ends soon after the load does.
        self._tokens, self._filled_at = max(tokens - self._arrived, -_ROWS_PER_SECOND), now
        if not self._batches:
            return None
        arrivals = Arrivals(list(self._batches), self._arrived, allowance)
        self._batches.clear()
        self._held = self._arrived = 0
        return arrivals
