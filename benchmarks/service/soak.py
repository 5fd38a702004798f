"""Soak test: a million requests over all transports, with texts, explanations and a webhook.

Viewers come and go, and new model versions appear. It fails at the first error, if no webhook
arrived, or if memory grew. It stops after an hour at most. A quick run, of 30 s, is too short to
judge memory.
"""

import secrets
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
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count, cycle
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
from benchmarks.service.servers import ServerProcess, eigenmap_server
from benchmarks.tables import report
from benchmarks.timing import timed
from eigenmap.folder import versions
from eigenmap.tables import to_arrow, to_csv

_MODEL = "/v1/models/digits"
# The growth that the allocator's normal fluctuation stays below.
_FLAT = 1.05
_REQUESTS_A_CONNECTION = 200
_SINGLE_ROW_CLIENTS = 6
_REQUESTS, _MAX_SECONDS, _QUICK_SECONDS = 1_000_000, 3600, 30
# The turns of these clients are not requests.
_PASSIVE = ("viewer, reads", "viewer, stalled", "new versions")


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch, _webhook() as (url, webhooks):
        models = Path(scratch)
        _fit(models)
        with eigenmap_server(models, "--log-level", "error", EIGENMAP_WEBHOOK_URL=url) as server:
            mix = _mix(server, models / "digits")
            turns, memory = _soak(server, mix, _QUICK_SECONDS if quick else _MAX_SECONDS)
    fifths = [float(statistics.median(part)) for part in np.array_split(memory, 5)]
    report("soak", [_client_line(name, seconds) for name, seconds in turns.items()])
    totals = {"requests": _requests(turns), "webhooks": len(webhooks), "seconds": len(memory)}
    report("soak_memory", [totals | {"MB in each fifth": fifths}])
    if not webhooks:
        raise SystemExit("no webhook arrived.")
    # The first fifth fills the monitor's history and the allocator's pools.
    if not quick and fifths[-1] > _FLAT * fifths[1]:
        raise SystemExit("the server's memory grew.")


def _fit(models: Path) -> None:
    """Publish `digits`, and a copy called `alarms` whose alarm one client turns on and off."""
    from eigenmap_training import NUMAP

    rows, labels = load_digits(return_X_y=True)
    NUMAP().fit(rows, labels, **_metadata(len(rows))).save(models / "digits")
    shutil.copytree(models / "digits", models / "alarms")


def _metadata(count: int) -> dict[str, list[str]]:
    """Ids, and texts of random words that are longer than the server keeps."""
    texts = [" ".join(secrets.token_hex(4) for _ in range(70)) for _ in range(count)]
    return {"ids": [text[:8] for text in texts], "texts": texts}


def _mix(server: ServerProcess, folder: Path) -> dict[str, tuple[Client, float]]:
    """Return each client with its pause in seconds."""
    rows = np.resize(load_digits().data.astype(np.float32), (5000, 64))
    embed, table = partial(over_http, server, f"{_MODEL}/embed"), {"x": rows[:200]}
    arrow = "application/vnd.apache.arrow.stream", to_arrow(table)
    npy = partial(over_http, server, f"{_MODEL}/embed?outputs=map", npy_body(rows))
    single = partial(embed, json_body(rows[:1], **_metadata(1)))
    return {
        **{f"JSON, 1 row with a text ({i + 1})": (single, 0) for i in range(_SINGLE_ROW_CLIENTS)},
        "JSON, 1,000 rows with texts": (
            partial(embed, json_body(rows[:1000], **_metadata(1000))),
            0.1,
        ),
        "/explain, 10 rows": (
            partial(over_http, server, f"{_MODEL}/explain", json_body(rows[:10])),
            0.1,
        ),
        "/traces": (partial(over_http, server, f"{_MODEL}/traces?start_row=0"), 2),
        "alarm on and off": (partial(_alarm_source, server, rows[:1797]), 1),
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
) -> tuple[dict[str, list[float]], list[float]]:
    """Return the duration of each client's turns, and the server's megabytes at each second."""
    over, turns, memory = threading.Event(), {name: [] for name in mix}, []

    def keep_going(name: str, client: Client, pause: float) -> None:
        try:
            while not over.is_set():
                with client() as ask:
                    while not over.wait(pause):
                        turns[name].append(timed(ask)[1])
                        if len(turns[name]) % _REQUESTS_A_CONNECTION == 0:
                            break
        finally:
            over.set()

    with ThreadPoolExecutor(len(mix)) as pool:
        clients = [pool.submit(keep_going, name, *entry) for name, entry in mix.items()]
        try:
            while len(memory) < seconds and _requests(turns) < _REQUESTS and not over.wait(1):
                memory.append(server.megabytes())
        finally:
            over.set()
    for client in clients:
        client.result()
    return turns, memory


def _requests(turns: dict[str, list[float]]) -> int:
    return sum(len(done) for name, done in turns.items() if name not in _PASSIVE)


def _client_line(name: str, seconds: list[float]) -> dict[str, object]:
    median, slowest = 1000 * np.quantile(seconds or [np.nan], [0.5, 1])
    return {"client": name, "turns": len(seconds), "median, ms": median, "slowest, ms": slowest}


@contextmanager
def _alarm_source(server: ServerProcess, rows: np.ndarray) -> Iterator[Ask]:
    """Alternate between a window of ordinary rows and one with a new group."""
    ordinary = np.random.default_rng(0).permutation(rows)[:1000]
    unusual = np.vstack([ordinary[:800], 16 - ordinary[800:]])
    bodies = [json_body(each, **_metadata(1000)) for each in (unusual, ordinary)]
    path = "/v1/models/alarms/embed"
    with over_http(server, path, bodies[0]) as first, over_http(server, path, bodies[1]) as second:
        asks = cycle([first, second])
        yield lambda: next(asks)()


@contextmanager
def _webhook() -> Iterator[tuple[str, list[int]]]:
    """Receive webhooks on loopback. Yields the URL, and the sizes of the bodies so far."""
    sizes: list[int] = []

    class WebhookHandler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            sizes.append(len(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response_only(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), WebhookHandler) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{receiver.server_port}/", sizes
        finally:
            receiver.shutdown()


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
