"""A report's main finding, in one sentence."""

from collections.abc import Mapping, Sequence
from typing import Any

from eigenmap.metadata import printable
from eigenmap.monitor.window_tests import MIN_ROWS

_KEYWORDS = 3
# A second column is named if it has this share of the blame.
_SECOND_COLUMN_SHARE = 0.2
_MAX_NAME_LENGTH = 60


def summarize(
    report: Mapping[str, Any], cause: str | None, start_row: int, columns: bool, had_alarm: bool
) -> str:
    """`cause` and `start_row` are those of the alarm, if it is on.

    `columns` says whether the model's columns mean anything to a reader.
    """
    rows = f"{report['rows']:,} row{'s' * (report['rows'] != 1)}"
    if cause is None:
        if report["drifted"] is None:
            return f"The window is new and holds {rows}; a verdict needs {MIN_ROWS}."
        if report["new_window"]:
            return f"No drift now; the window is new and holds {rows} of {report['window']:,}."
        if had_alarm:
            return "No drift now; the last alarm has cleared."
        return f"No drift in the last {rows}."
    if cause == "group":
        return _groups(report["groups"], columns)
    if cause == "mix":
        return _mix(report["grew"], report["shrank"], rows)
    blame = _blame(report["columns"]) if columns else ""
    if cause == "series":
        return f"Unusual readings since row {start_row:,}{blame}."
    share = _percent(report["novel_share"])
    return f"{share} of the last {rows} are unlike the training rows{blame}."


def _groups(groups: Sequence[Mapping[str, Any]], columns: bool) -> str:
    group, others = groups[0], len(groups) - 1
    if group["keywords"]:
        what = f"about {', '.join(map(one_line, group['keywords'][:_KEYWORDS]))}"
    else:
        what = "of one kind" + (_blame(group["columns"]) if columns else "")
    nearest = f"; nearest known cluster: {one_line(group['nearest'])}" if group["nearest"] else ""
    more = f" (and {others} more new group{'s' * (others != 1)})" if others else ""
    return f"{group['size']:,} new rows {what}{nearest}{more}."


def _mix(grew: Sequence[Mapping[str, Any]], shrank: Sequence[Mapping[str, Any]], rows: str) -> str:
    parts: list[str] = []
    for changes, verb in [(grew, "grew"), (shrank, "shrank")]:
        for change in changes[:1]:
            name = change["label"] or change["name"]
            where = f"the area around {one_line(name)}" if name else "one area of the map"
            if parts and parts[0].startswith(f"{where} grew"):
                where = f"another area around {one_line(name)}" if name else "another"
            before, now = _percent(change["training_share"]), _percent(change["share"])
            parts.append(f"{where} {verb} from {before} to {now}")
    return f"The mix of the last {rows} has changed: {', and '.join(parts)}."


def describe_columns(columns: Sequence[Mapping[str, Any]]) -> str:
    """The one or two columns with most of the blame, with their values and expected values."""
    named = [*columns[:1], *(c for c in columns[1:2] if c["share"] >= _SECOND_COLUMN_SHARE)]
    return " and ".join(
        f"{one_line(c['name'])} is {against(c['value'], c['expected'])}" for c in named
    )


def _blame(columns: Sequence[Mapping[str, Any]]) -> str:
    return f": {describe_columns(columns)}" if columns else ""


def against(value: float | None, expected: float) -> str:
    """Both numbers, with enough digits to tell them apart."""
    if value is None:
        return f"missing (expected {expected:,.6g})"
    size, gap = max(abs(value), abs(expected)), abs(value - expected)
    digits = next((d for d in range(3, 7) if gap >= size * 3 * 10.0 ** (1 - d)), 7)
    if 1000 <= size < 1e7:
        digits = max(digits, len(str(round(size))))
    return f"{value:,.{digits}g} (expected {expected:,.{digits}g})"


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def one_line(text: str, length: int = _MAX_NAME_LENGTH) -> str:
    """A user's text on one line, without control characters, and of bounded length."""
    line = printable(text)
    return line if len(line) <= length else line[: length - 3] + "..."
