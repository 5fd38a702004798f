"""Prometheus metrics. Label values never come from a request, so their number is bounded.

Several workers each write to files in PROMETHEUS_MULTIPROC_DIR, and the worker that is scraped
combines them. A gauge's `multiprocess_mode` says how.
"""

import os
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import psutil
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, multiprocess
from prometheus_client import generate_latest as _render
from prometheus_client.core import GaugeMetricFamily

# The range covers a single row on the event loop and a large batch that waits in a queue.
_LATENCY_BUCKETS = (2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 30)
_CALL = ("model", "transport")

REQUESTS = Counter("eigenmap_requests", "Embed requests, including failed ones.", _CALL)
ERRORS = Counter(
    "eigenmap_errors", "Embed requests that were rejected or failed.", (*_CALL, "code")
)
ROWS = Counter("eigenmap_rows", "Rows embedded.", _CALL)
EXPLAINED_ROWS = Counter("eigenmap_explained_rows", "Rows posted to /explain.", ("model",))
LATENCY = Histogram(
    "eigenmap_request_seconds", "Latency of embed requests.", _CALL, buckets=_LATENCY_BUCKETS
)
BATCHES = Gauge(
    "eigenmap_batches", "Batches arriving, queued or running.", multiprocess_mode="livesum"
)
MONITOR_FAILURES = Counter("eigenmap_monitor_failures", "Errors in the monitor.")
REDIS_DOWN = Gauge(
    "eigenmap_redis_down", "1 while the monitor cannot use its Redis.", multiprocess_mode="livemax"
)
MODEL_VERSION = Gauge(
    "eigenmap_model_version",
    "The default version (the oldest among workers); 0 after a model is removed.",
    ("model",),
    multiprocess_mode="livemin",
)
REJECTED_VERSIONS = Gauge(
    "eigenmap_rejected_versions",
    "Versions in the folder that could not be loaded.",
    ("model", "reason"),
    multiprocess_mode="livemax",
)


@cache
def of_requests(model: str, transport: str) -> tuple[Counter, Counter, Histogram]:
    """Return REQUESTS, ROWS and LATENCY for these labels, which is faster than three lookups."""
    labels = (model, transport)
    return REQUESTS.labels(*labels), ROWS.labels(*labels), LATENCY.labels(*labels)


def exposition() -> bytes:
    """Render the metrics of all workers in Prometheus's text format."""
    if not (folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR")):
        return _render(REGISTRY)
    resident_bytes = {}
    for file in Path(folder).glob("gauge_live*.db"):
        pid = int(file.stem.rpartition("_")[2])
        try:
            resident_bytes[pid] = psutil.Process(pid).memory_info().rss
        except psutil.NoSuchProcess:
            file.unlink(missing_ok=True)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry, folder)
    # prometheus_client reports this standard metric only for a single process.
    memory = GaugeMetricFamily(
        "process_resident_memory_bytes",
        "Resident memory of the supervisor and its workers.",
        sum(resident_bytes.values()),
    )
    return _render(registry) + _render(SimpleNamespace(collect=lambda: [memory]))
