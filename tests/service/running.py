"""Run a real server in a subprocess."""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import grpc
import httpx
import numpy as np
import psutil
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.grpc.service_pb2 import ModelInferRequest
from tritonclient.grpc.service_pb2_grpc import GRPCInferenceServiceStub

PATIENCE = 90


def eventually(condition, seconds=PATIENCE):
    """Poll `condition()` and return its first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.03)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    """Copy the environment, with `settings` (such as `max_rows=5`) as the only EIGENMAP_*."""
    inherited = {name: text for name, text in os.environ.items() if "EIGENMAP" not in name}
    return inherited | {f"EIGENMAP_{name.upper()}": str(value) for name, value in settings.items()}


def infer_request(model, rows):
    rows = np.asarray(rows, np.float32)
    tensor = {"name": "rows", "datatype": "FP32", "shape": rows.shape}
    return ModelInferRequest(model_name=model, inputs=[tensor], raw_input_contents=[rows.tobytes()])


def refused_start(models, arguments):
    """Run `eigenmap serve`, expect exit status 2, and return the lines of stderr."""
    command = [sys.executable, "-m", "eigenmap", "serve", *arguments]
    settings = environment(models=models, port=0, grpc_port=0)
    run = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 2, run.stderr
    return run.stderr.splitlines()


class EventReader:
    """Parses server-sent events into (kind, data) pairs."""

    def __init__(self, lines):
        self._lines = lines
        self.last_id = None

    def __iter__(self):
        fields, deadline = {}, time.monotonic() + PATIENCE
        for line in self._lines:
            assert time.monotonic() < deadline, "the event never came"
            name, _, value = line.partition(": ")
            if line:
                fields[name] = value
            elif "data" in fields:
                self.last_id = fields.get("id", self.last_id)
                yield fields["event"], json.loads(fields.pop("data"))

    def next(self, wanted):
        return next(data for kind, data in self if kind == wanted)

    def points(self, count):
        """Concatenate the lists of the next `points` events until they have `count` entries."""
        joined = {}
        while len(joined.get("ids", ())) < count:
            for name, values in self.next("points").items():
                if isinstance(values, list):
                    joined.setdefault(name, []).extend(values)
        return joined


class Server:
    """Runs `eigenmap serve` on `models`. The constructor waits until it is ready.

    `settings` are fields of `ServerSettings`. `http` is a client that sends the server's key.
    """

    def __init__(self, models, *, command=None, verify=True, wait_for="/readyz", **settings):
        self.models = Path(models)
        self._scratch = tempfile.TemporaryDirectory()
        self._log_file = Path(self._scratch.name) / "log"
        defaults = {"port": 0, "grpc_port": 0, "poll_seconds": 0.05, "log_format": "json"}
        settings = defaults | settings
        with self._log_file.open("wb") as log:
            self.process = subprocess.Popen(
                command or [sys.executable, "-m", "eigenmap", "serve"],
                env=environment(models=models, **settings),
                stdout=log,
                stderr=log,
            )
        key = settings.get("api_key")
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(headers=self.headers, verify=verify, timeout=PATIENCE)
        try:
            self.port = settings["port"] or self._announced_port("url")
            self.grpc_port = settings["grpc_port"] or self._announced_port("grpc")
            self.grpc_address = f"127.0.0.1:{self.grpc_port}"
            self.url = f"http{'s' if 'tls_cert' in settings else ''}://127.0.0.1:{self.port}"
            self.ws_url = self.url.replace("http", "ws", 1)
            self.http.base_url = self.url
            eventually(lambda: self._answers(wait_for))
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    @property
    def log(self):
        return self._log_file.read_text()

    def log_entries(self):
        return [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]

    def embed(self, model, rows, query=None, **fields):
        rows = rows.tolist() if hasattr(rows, "tolist") else rows
        url = f"/v1/models/{model}/embed"
        return self.http.post(url, params=query, json={"rows": rows, **fields})

    def infer(self, model, rows):
        """Embed over gRPC on a new connection, which any worker may accept."""
        with grpc.insecure_channel(
            self.grpc_address, [("grpc.use_local_subchannel_pool", 1)]
        ) as to:
            return GRPCInferenceServiceStub(to).ModelInfer(infer_request(model, rows), PATIENCE)

    def drift(self, model):
        return self.http.get(f"/v1/models/{model}/drift").raise_for_status().json()

    @contextmanager
    def events(self, model, last_id=None):
        headers = {"Last-Event-ID": last_id} if last_id else {}
        with self.http.stream("GET", f"/v1/models/{model}/events", headers=headers) as reply:
            yield EventReader(reply.raise_for_status().iter_lines())

    def metric(self, name, **labels):
        """Sum the samples called `name` that have these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.http.get("/metrics").text)
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def close(self):
        self.http.close()
        if self.process.poll() is None:
            family = psutil.Process(self.process.pid).children(recursive=True)
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(PATIENCE)
            for process in (self.process, *family):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()
        self._scratch.cleanup()

    def _announced_port(self, field):
        pattern = rf"\b{field}\W+\S*?:(\d+)"
        return int(eventually(lambda: self._is_running() and re.search(pattern, self.log))[1])

    def _answers(self, path):
        with suppress(httpx.TransportError):
            return self._is_running() and self.http.get(path).is_success

    def _is_running(self):
        assert self.process.poll() is None, self.log
        return True
