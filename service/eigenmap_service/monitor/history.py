"""A model version's recent events. It holds no state per viewer, so a slow one costs nothing."""

import math
import re
import secrets
from collections import deque
from dataclasses import dataclass
from itertools import takewhile

Stamp = tuple[int, int]
"""Milliseconds and a sequence number. With Redis it is the entry's id, which all replicas share."""

# Seconds of a feed at its full rate, or minutes of a typical one: 15 MB, plus the texts.
_KEPT_POINTS = 20_000
_EVENT_ID = re.compile(r"(\d{1,18})-(\d{1,18})\.(\w+)\.(\d{1,18})", re.ASCII)


@dataclass(frozen=True)
class HistoryEntry:
    """`start` and `end` are positions, which count all the points ever added to this history."""

    stamp: Stamp
    start: int
    end: int
    event: bytes


class PointHistory:
    def __init__(self, window: int) -> None:
        self.end = 0
        self._window = window
        self._kept = max(_KEPT_POINTS, window)
        self._entries: deque[HistoryEntry] = deque()
        self._name = secrets.token_hex(4)

    @property
    def trimmed_before(self) -> Stamp | None:
        """The oldest stamp that is held, or None if nothing has been dropped yet."""
        return self._entries[0].stamp if self._entries and self._entries[0].start else None

    @property
    def window_start(self) -> int:
        """The position of the oldest entry that has rows in the monitor's window."""
        entries = self.after(self.end - self._window)
        return entries[0].start if entries else self.end

    def append(self, stamp: Stamp, count: int, event: bytes) -> None:
        start, self.end = self.end, self.end + count
        self._entries.append(HistoryEntry(stamp, start, self.end, event))
        while self.end - self._entries[0].end >= self._kept:
            self._entries.popleft()

    def after(self, position: int, limit: float = math.inf) -> list[HistoryEntry]:
        """List the entries that end after `position`, oldest first, up to about `limit` points."""
        later = list(takewhile(lambda entry: entry.end > position, reversed(self._entries)))
        return [entry for entry in reversed(later) if entry.start - later[-1].start < limit]

    def event_id(self, entry: HistoryEntry) -> str:
        return f"{entry.stamp[0]}-{entry.stamp[1]}.{self._name}.{entry.end}"

    def position_of(self, event_id: str) -> int | None:
        """Find where to resume after `event_id`, which may come from another replica."""
        if not (match := _EVENT_ID.fullmatch(event_id)):
            return None
        if match[3] == self._name:
            return min(int(match[4]), self.end)
        stamp = int(match[1]), int(match[2])
        return next((e.end for e in reversed(self._entries) if e.stamp <= stamp), None)
