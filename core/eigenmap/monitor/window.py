"""The most recent rows of a stream."""

from collections import deque

from eigenmap.monitor.observations import Observations


class RowWindow:
    """Holds the last `size` rows, and at most one batch more."""

    def __init__(self, size: int, first: Observations) -> None:
        self.size = size
        self._parts = deque([first])
        self._held = len(first)

    def append(self, batch: Observations) -> None:
        self._parts.append(batch)
        self._held += len(batch)
        while self._held - len(self._parts[0]) >= self.size:
            self._held -= len(self._parts.popleft())

    def rows(self) -> Observations:
        """Oldest first."""
        if len(self._parts) > 1 or self._held > self.size:
            joined = Observations.concatenate(self._parts)[-self.size :]
            self._parts, self._held = deque([joined]), len(joined)
        return self._parts[0]
