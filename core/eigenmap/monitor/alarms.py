"""What a monitor remembers between tests: its alarms, and the ids of the current groups."""

from collections.abc import Sequence

import msgspec
import numpy as np

from eigenmap.monitor.groups import Group
from eigenmap.monitor.mix import Change
from eigenmap.monitor.window_tests import WindowResult

_MAX_ALARMS = 20


class Alarm(msgspec.Struct):
    """An entry of a report's `alarms`. `end_row` is the first row without the alarm."""

    start: float
    end: float | None
    start_row: int
    end_row: int | None
    summary: str
    cause: str


class _TrackedGroup(msgspec.Struct):
    id: int
    center: list[float]
    radius: float

    def as_group(self) -> Group:
        return Group(
            1.0, np.empty(0, np.intp), np.array(self.center, np.float32), self.radius, False
        )


class AlarmState(msgspec.Struct):
    """Everything in a report that depends on when earlier tests ran. It can be serialised."""

    alarms: list[Alarm] = []
    groups: list[_TrackedGroup] = []
    last_group_id: int = 0
    changes: list[Change] = []
    novel_score: float | None = None

    @property
    def current(self) -> Alarm | None:
        """The alarm that is on, if any."""
        return self.alarms[-1] if self.alarms and self.alarms[-1].end_row is None else None

    def start(self, alarm: Alarm) -> None:
        self.alarms = [*self.alarms[1 - _MAX_ALARMS :], alarm]

    def previous_result(self) -> WindowResult:
        """The findings whose limits are lowered at the next test."""
        groups = [tracked.as_group() for tracked in self.groups]
        return WindowResult(novel_score=self.novel_score, changes=self.changes, groups=groups)

    def record(self, result: WindowResult) -> list[int]:
        """Remember `result`, and return an id for each of its groups."""
        self.changes, self.novel_score = result.changes, result.novel_score
        ids = self._match(result.groups)
        self.groups = [
            _TrackedGroup(id_, group.center.tolist(), group.radius)
            for id_, group in zip(ids, result.groups, strict=True)
        ]
        return ids

    def _match(self, groups: Sequence[Group]) -> list[int]:
        """A group takes the id of an earlier one at the same place, nearest pairs first."""
        earlier = {tracked.id: tracked.as_group() for tracked in self.groups}
        pairs = sorted(
            (float(np.linalg.norm(group.center - other.center)), position, id_)
            for position, group in enumerate(groups)
            for id_, other in earlier.items()
            if group.overlaps(other)
        )
        ids: dict[int, int] = {}
        for _, position, id_ in pairs:
            if position not in ids and id_ not in ids.values():
                ids[position] = id_
        for position in range(len(groups)):
            if position not in ids:
                ids[position] = self.last_group_id = self.last_group_id + 1
        return [ids[position] for position in range(len(groups))]
