"""Start and stop a server in a subprocess."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
_START_SECONDS = 300


@dataclass(frozen=True)
class ServerProcess:
    process: psutil.Process
    port: int
    grpc_port: int

    def megabytes(self) -> float:
        """The resident memory of the server and its workers."""
        family = [self.process, *self.process.children(recursive=True)]
        return sum(member.memory_info().rss for member in family) / 1e6


def eigenmap_server(
    models: Path, *flags: str, **variables: str
) -> AbstractContextManager[ServerProcess]:
    port, grpc_port = _free_ports()
    command = ["eigenmap", "serve", str(models), "--log-level", "warning", *flags]
    return _running([*command, "--grpc-port", str(grpc_port)], port, grpc_port, variables)


def plain_server(service: str, model_file: Path) -> AbstractContextManager[ServerProcess]:
    """Run one of the services in plain.py under `bentoml serve`."""
    command = ["bentoml", "serve", f"benchmarks.service.plain:{service}", "--host", "127.0.0.1"]
    return _running([*command, "--quiet"], *_free_ports(), {"MODEL_FILE": str(model_file)})


@contextmanager
def _running(
    command: list[str], port: int, grpc_port: int, variables: dict[str, str]
) -> Iterator[ServerProcess]:
    inherited = {name: text for name, text in os.environ.items() if "EIGENMAP" not in name}
    with tempfile.TemporaryDirectory() as home:
        quiet = {"BENTOML_HOME": home, "BENTOML_DO_NOT_TRACK": "true", "ORT_DISABLE_TELEMETRY": "1"}
        process = subprocess.Popen(
            [sys.executable, "-m", *command, "--port", str(port)],
            cwd=ROOT,
            env=inherited | quiet | variables,
            stdout=subprocess.DEVNULL,
        )
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not _is_ready(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{' '.join(command)} did not start")
                time.sleep(0.1)
            yield ServerProcess(psutil.Process(process.pid), port, grpc_port)
        finally:
            process.terminate()
            process.wait()


def _is_ready(port: int) -> bool:
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    with suppress(OSError):
        connection.request("GET", "/readyz", headers={"Connection": "close"})
        return connection.getresponse().status == 200
    return False


def _free_ports() -> tuple[int, int]:
    with (
        socket.create_server(("127.0.0.1", 0)) as first,
        socket.create_server(("127.0.0.1", 0)) as second,
    ):
        return first.getsockname()[1], second.getsockname()[1]
