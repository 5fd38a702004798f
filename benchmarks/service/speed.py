"""Throughput against plain BentoML services, with and without the monitor, and with two workers.

Each figure is the median of several interleaved rounds. The monitor is on unless a line says
otherwise. A quick run fits 3,000 rows and skips umap-learn.
"""

import pickle
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits

import eigenmap
from benchmarks.datasets import available, split
from benchmarks.service.clients import (
    Client,
    json_body,
    npy_body,
    over_grpc,
    over_http,
    requests_a_second,
)
from benchmarks.service.servers import ROOT, eigenmap_server, plain_server
from benchmarks.tables import report

Rows = NDArray[np.float32]
Line = dict[str, object]
Race = Callable[..., list[float]]

# Enough connections to keep two workers busy.
_CONNECTIONS = 8


def main(quick: bool) -> None:
    # Many short rounds, so that a slow period of the machine affects both servers equally.
    race = partial(_race, rounds=3 if quick else 15, seconds=1)
    lines = [*_grpc(race)]
    if available(["mnist"]):
        with tempfile.TemporaryDirectory() as scratch:
            lines += _rest(Path(scratch), race, quick)
    report("service", lines)
    report("workers", list(_workers(race)))


def _rest(scratch: Path, race: Race, quick: bool) -> Iterator[Line]:
    from eigenmap_training import NUMAP

    data = split("mnist", 0)
    train, test = data.train[: 3000 if quick else None], data.test[:1000]
    folder = NUMAP().fit(train).save(scratch / "mnist")
    peers = {"the same ONNX model": ("Onnx", folder / "model.onnx")}
    if not quick:
        from umap import UMAP

        (scratch / "umap").write_bytes(pickle.dumps(UMAP().fit(train)))
        peers["umap-learn"] = ("Umap", scratch / "umap")
    path = "/v1/models/mnist/embed?outputs=map"
    loads = [
        ("one mnist row as JSON, requests/s", test[:1], json_body, 4),
        ("1,000 mnist rows as .npy, rows/s", test, npy_body, 5),
    ]
    with eigenmap_server(folder.parent) as ours:
        for peer, (service, file) in peers.items():
            with plain_server(service, file) as theirs:
                for measure, rows, encode, target in loads:
                    mine = partial(over_http, ours, path, encode(rows))
                    plain = partial(over_http, theirs, "/embed", json_body(rows))
                    fast, slow = race([mine, plain], len(rows))
                    aim = target if service == "Onnx" else None
                    yield _line(measure, fast, f"{peer}, plain BentoML", slow, aim)
        for measure, rows, encode, _ in loads:
            paths = (path, f"{path}&observe=false")
            on, off = race([partial(over_http, ours, p, encode(rows)) for p in paths], len(rows))
            yield _line(measure, on, "without the monitor", off, 0.9)
        yield {"measure": "memory after that, MB", "eigenmap": ours.megabytes(), "target": "< 400"}


def _grpc(race: Race) -> Iterator[Line]:
    model, rows = eigenmap.load(ROOT / "models/digits"), _digits(10_000)
    with eigenmap_server(model.folder.parent) as server:
        remote = partial(over_grpc, server, "digits", rows)
        served, local = race([remote, lambda: nullcontext(lambda: model.embed(rows))], len(rows))
    yield _line("10,000 digits over gRPC, rows/s", served, "eigenmap.load", local, 0.6)


def _workers(race: Race) -> Iterator[Line]:
    models, path = ROOT / "models/digits", "/v1/models/digits/embed"
    with eigenmap_server(models) as one, eigenmap_server(models, "--workers", "2") as two:
        time.sleep(3)  # the first worker to be ready answers the probe
        for count in (1, 100, 10_000):
            rows = _digits(count)
            clients = [partial(over_http, server, path, json_body(rows)) for server in (two, one)]
            both, single = race(clients, count, connections=_CONNECTIONS)
            measure = f"`--workers 2`, digits as JSON in batches of {count:,}, rows/s"
            yield _line(measure, both, "one worker", single)


def _race(
    clients: list[Client], rows: int, *, rounds: int, seconds: float, connections: int = 1
) -> list[float]:
    """Measure each client's rows per second."""
    rates = [[requests_a_second(c, seconds, connections) for c in clients] for _ in range(rounds)]
    return [rows * statistics.median(own) for own in zip(*rates, strict=True)]


def _line(measure: str, ours: float, peer: str, theirs: float, target: float | None = None) -> Line:
    """Build a table row. `target` is the minimum ratio that the project aims for."""
    figures = {"eigenmap": ours, "beside": peer, "its figure": theirs, "ratio": ours / theirs}
    return {"measure": measure, **figures} | ({"target": f"{target:g}"} if target else {})


def _digits(count: int) -> Rows:
    return np.resize(load_digits().data.astype(np.float32), (count, 64))


if __name__ == "__main__":
    main("--quick" in sys.argv)
