"""Log and count the changes of an alarm."""

import logging
from typing import Any

from prometheus_client import Counter

Report = dict[str, Any]

_CAUSES = ("series", "group", "novel", "mix")
# Only numbers are logged. The summary and the groups hold ids, labels and texts.
_LOGGED = ("rows", "score", *(f"{cause}_score" for cause in _CAUSES))
_CHANGES = Counter(
    "eigenmap_alarm_changes",
    "Times that a model's alarm was raised or cleared.",
    ("model", "change", "cause"),
)

_log = logging.getLogger(__name__)


def register(model: str) -> None:
    """Export the model's counters at zero, so that Prometheus's `increase` sees the first alarm."""
    for cause in _CAUSES:
        for change in ("raised", "cleared"):
            _CHANGES.labels(model, change, cause)


def record(report: Report) -> None:
    """Record the change that `report` describes. A recovery has the cause of its alarm."""
    change, cause = "raised" if report["drifted"] else "cleared", report["alarms"][-1]["cause"]
    _CHANGES.labels(report["model"], change, cause).inc()
    scores = {name: round(report[name], 3) for name in _LOGGED if report[name] is not None}
    fields = {"model": report["model"], "version": report["version"], "cause": cause, **scores}
    level = logging.WARNING if report["drifted"] else logging.INFO
    _log.log(level, "Alarm %s", change, extra={"fields": fields})
