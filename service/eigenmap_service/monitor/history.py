"""A model version's recent points. It holds nothing for any one viewer, so none can slow it."""

import math
import re
import secrets
from collections import deque
from dataclasses import dataclass
from itertools import takewhile

from eigenmap_service.monitor.points import Points

Stamp = tuple[int, int]
"""Milliseconds and a sequence number, as Redis gives them: the order that replicas share."""

# Seconds of a feed at its full rate, or minutes of a usual one, in about 15 MB.
_KEPT_POINTS = 20_000
_EVENT_ID = re.compile(r"(\d{1,18})-(\d{1,18})\.(\w+)\.(\d{1,18})", re.ASCII)


@dataclass(frozen=True)
class HistoryEntry:
    """`start` and `end` are positions: they count every point that this history has had."""

    stamp: Stamp
    start: int
    end: int
    points: Points


class PointHistory:
    def __init__(self, window: int) -> None:
        self.end = 0
        self._kept = max(_KEPT_POINTS, window)
        self._entries: deque[HistoryEntry] = deque()
        self._name = secrets.token_hex(4)

    @property
    def forgotten_before(self) -> Stamp | None:
        """The oldest stamp held, once anything older has been dropped."""
        return self._entries[0].stamp if self._entries and self._entries[0].start else None

    def append(self, stamp: Stamp, points: Points) -> None:
        start, self.end = self.end, self.end + points.count
        self._entries.append(HistoryEntry(stamp, start, self.end, points))
        while self.end - self._entries[0].end >= self._kept:
            self._entries.popleft()

    def after(self, position: int, most: float = math.inf) -> list[HistoryEntry]:
        """The entries that end past `position`, oldest first, until they hold `most` points."""
        later = list(takewhile(lambda entry: entry.end > position, reversed(self._entries)))
        return [entry for entry in reversed(later) if entry.start - later[-1].start < most]

    def start_of_last(self, count: int) -> int:
        """Where the entries that hold the last `count` points begin."""
        entries = self.after(self.end - count)
        return entries[0].start if entries else self.end

    def event_id(self, entry: HistoryEntry) -> str:
        return f"{entry.stamp[0]}-{entry.stamp[1]}.{self._name}.{entry.end}"

    def position_of(self, event_id: str) -> int | None:
        """Where a viewer that last saw `event_id`, here or on another replica, goes on from."""
        if not (match := _EVENT_ID.fullmatch(event_id)):
            return None
        if match[3] == self._name:
            return min(int(match[4]), self.end)
        stamp = int(match[1]), int(match[2])
        return next((e.end for e in reversed(self._entries) if e.stamp <= stamp), None)
