"""The numbers of each model's report, as Prometheus gauges. A null becomes NaN."""

import math

from prometheus_client import Gauge

from eigenmap_service.monitor.alarms import Report


def _gauge(name: str, meaning: str, *labels: str) -> Gauge:
    return Gauge(name, meaning, ("model", *labels), multiprocess_mode="livemostrecent")


_BY_FIELD = {
    "rows": _gauge("eigenmap_window_rows", "Rows in the monitor's window."),
    "drifted": _gauge("eigenmap_drifted", "1 while the window has drifted, else 0."),
    "score": _gauge("eigenmap_drift_score", "Drift from the training rows; 1 is the threshold."),
    "series_score": _gauge("eigenmap_series_score", "The score of the latest rows of a series."),
    "group_score": _gauge("eigenmap_group_score", "The score of the strongest group of new rows."),
    "new_window": _gauge(
        "eigenmap_new_window", "1 until the window has filled for the first time."
    ),
    "novel_share": _gauge("eigenmap_novel_share", "The share of the window that is novel."),
    "window_fiedler_value": _gauge(
        "eigenmap_window_fiedler_value", "The Fiedler value of the graph of the window's rows."
    ),
}
_REGION_CHANGE = _gauge(
    "eigenmap_region_change",
    "The share of the window that regions past the threshold have gained, or lost.",
    "direction",
)


def publish(model: str, report: Report) -> None:
    for field, gauge in _BY_FIELD.items():
        value = report.get(field)
        gauge.labels(model).set(math.nan if value is None else value)
    for direction in ("grew", "shrank"):
        moved = (abs(c["share"] - c["training_share"]) for c in report.get(direction, ()))
        _REGION_CHANGE.labels(model, direction).set(sum(moved))
