"""Soak test: all transports for ten minutes, with viewers and new model versions.

It fails at the first error, or if memory grew. A quick run is too short to judge memory.
"""

import shutil
import statistics
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from http.client import HTTPConnection
from itertools import count
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

from benchmarks.service.clients import (
    Ask,
    Client,
    json_body,
    npy_body,
    over_grpc,
    over_http,
    over_websocket,
)
from benchmarks.service.servers import ROOT, ServerProcess, eigenmap_server
from benchmarks.tables import report
from eigenmap.folder import versions
from eigenmap.tables import to_arrow, to_csv

_MODEL = "/v1/models/digits"
# The growth that the allocator's normal fluctuation stays below.
_FLAT = 1.05
_REQUESTS_A_CONNECTION = 200


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(ROOT / "models/digits", Path(scratch) / "digits"))
        with eigenmap_server(folder) as server:
            counts, memory = _soak(server, _mix(server, folder), 30 if quick else 600)
    fifths = [float(statistics.median(part)) for part in np.array_split(memory, 5)]
    report("soak", [{"client": name, "turns, no errors": done} for name, done in counts.items()])
    report("soak_memory", [{"seconds": len(memory), "MB in each fifth": fifths}])
    # The first fifth fills the monitor's history and the allocator's pools.
    if not quick and fifths[-1] > _FLAT * fifths[1]:
        raise SystemExit("the server's memory grew.")


def _mix(server: ServerProcess, folder: Path) -> dict[str, tuple[Client, float]]:
    """Return each client with its pause in seconds."""
    rows = np.resize(load_digits().data.astype(np.float32), (5000, 64))
    embed, table = partial(over_http, server, f"{_MODEL}/embed"), {"x": rows[:200]}
    arrow = "application/vnd.apache.arrow.stream", to_arrow(table)
    npy = partial(over_http, server, f"{_MODEL}/embed?outputs=map", npy_body(rows))
    return {
        "JSON, 1 row": (partial(embed, json_body(rows[:1])), 0.002),
        "JSON, 1,000 rows": (partial(embed, json_body(rows[:1000])), 0.1),
        ".npy, 5,000 rows": (npy, 0.2),
        "CSV, 200 rows": (partial(embed, ("text/csv", to_csv(table))), 0.1),
        "Arrow, 200 rows": (partial(embed, arrow), 0.1),
        "refused, wrong width": (partial(embed, json_body(rows[:2, :3]), 400), 2),
        "WebSocket, 10 rows": (partial(over_websocket, server, "digits", rows[:10]), 0.01),
        "gRPC, 5,000 rows": (partial(over_grpc, server, "digits", rows), 0.2),
        "gRPC stream, 10 rows": (partial(over_grpc, server, "digits", rows[:10], True), 0.01),
        "/drift": (partial(over_http, server, f"{_MODEL}/drift"), 1),
        "/metrics": (partial(over_http, server, "/metrics"), 1),
        "/readyz": (partial(over_http, server, "/readyz"), 0.2),
        "viewer, reads": (partial(_viewer, server, reads=True), 0),
        "viewer, stalled": (partial(_viewer, server, reads=False), 0.3),
        "new versions": (partial(_publisher, folder), 10),
    }


def _soak(
    server: ServerProcess, mix: dict[str, tuple[Client, float]], seconds: int
) -> tuple[dict[str, int], list[float]]:
    over = threading.Event()

    def keep_going(client: Client, pause: float) -> int:
        done = 0
        try:
            while not over.is_set():
                with client() as ask:
                    while not over.wait(pause):
                        ask()
                        if (done := done + 1) % _REQUESTS_A_CONNECTION == 0:
                            break
        finally:
            over.set()
        return done

    with ThreadPoolExecutor(len(mix)) as pool:
        clients = {name: pool.submit(keep_going, *entry) for name, entry in mix.items()}
        try:
            memory = [server.megabytes() for _ in range(seconds) if not over.wait(1)]
        finally:
            over.set()
    return {name: client.result() for name, client in clients.items()}, memory


@contextmanager
def _viewer(server: ServerProcess, reads: bool) -> Iterator[Ask]:
    with closing(HTTPConnection("127.0.0.1", server.port, 60)) as connection:
        connection.request("GET", f"{_MODEL}/events")
        reply = connection.getresponse()
        if reply.status != 200:
            raise RuntimeError(f"/events gave {reply.status}")
        yield partial(next, reply) if reads else lambda: None


@contextmanager
def _publisher(folder: Path) -> Iterator[Ask]:
    numbers = count(max(versions(folder)) + 1)

    def publish() -> None:
        shutil.copytree(folder / "1", folder / ".draft")
        (folder / ".draft").rename(folder / str(next(numbers)))

    yield publish


if __name__ == "__main__":
    main("--quick" in sys.argv)
