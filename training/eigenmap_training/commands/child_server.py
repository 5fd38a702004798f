"""`eigenmap serve` as a child process, since the trainer does not import the service."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eigenmap.errors import EigenmapError

_HOST = "127.0.0.1"
_STOP_SECONDS = 10


@contextmanager
def serving(models: Path, port: int, grpc_port: int, window: int) -> Iterator[str]:
    """Start a server and yield its URL once it is ready. A port that is taken is replaced."""
    port = _available_port(port)
    grpc_port = grpc_port and _available_port(grpc_port)
    flags = {"host": _HOST, "port": port, "grpc-port": grpc_port, "window": window}
    command = [sys.executable, "-m", "eigenmap", "serve", str(models), "--log-level=error"]
    command += [f"--{name}={value}" for name, value in flags.items()]
    # Settings meant for the user's own server, such as a key or a Redis, do not apply to this one.
    environment = {name: text for name, text in os.environ.items() if name[:9] != "EIGENMAP_"}
    server = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)
    try:
        while not _is_ready(port):
            if server.poll() is not None:
                raise EigenmapError("the server did not start; the lines above say why.")
            time.sleep(0.1)
        yield f"http://{_HOST}:{port}"
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            server.wait(_STOP_SECONDS)
        server.kill()
        server.wait()


def _available_port(port: int) -> int:
    try:
        with socket.create_server((_HOST, port)) as listener:
            return int(listener.getsockname()[1])
    except OSError:
        if port == 0:
            raise
    free = _available_port(0)
    print(f"Port {port} is taken, so the demo uses {free}.", flush=True)
    return free


def _is_ready(port: int) -> bool:
    with suppress(OSError), socket.create_connection((_HOST, port), 1) as connection:
        connection.sendall(b"GET /readyz HTTP/1.0\r\n\r\n")
        return b" 200 " in connection.recv(64)
    return False
