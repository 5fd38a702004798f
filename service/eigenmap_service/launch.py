"""Run the service under uvicorn, in this process or in several workers."""

import logging
import os
import signal
import socket
import ssl
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from uvicorn.config import STARTUP_FAILURE

from eigenmap.errors import EigenmapError
from eigenmap_service import logs
from eigenmap_service.connections import StallTimeoutProtocol
from eigenmap_service.settings import ServerSettings, flag, is_loopback, variable
from eigenmap_service.supervisor import WorkerSupervisor

# Longer than the 60 s for which load balancers typically reuse an idle connection.
_KEEP_ALIVE_SECONDS = 75
# On SIGHUP each worker is replaced, and its successor gets this long to load the models.
_RESTART_SECONDS = 60

_log = logging.getLogger(__name__)


def launch(settings: ServerSettings) -> None:
    """Check the folder, the TLS files and the ports, then serve until SIGTERM or SIGINT."""
    with tempfile.TemporaryDirectory(prefix="eigenmap-") as scratch:
        _prepare_environment(settings, Path(scratch))
        # Imported late, because prometheus_client reads PROMETHEUS_MULTIPROC_DIR on import.
        from eigenmap_service.repository import check_root

        check_root(settings.models)
        _check_tls(settings)
        settings = _with_free_ports(settings)
        logs.configure(settings)
        _log_start(settings)
        # uvicorn re-raises the signal after it stops, which would skip the removal of `scratch`.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        config = _WorkerConfig(f"{__name__}:{application.__name__}", **_server_options(settings))
        if STARTUP_FAILURE in _run(config, settings.grace_seconds):
            raise EigenmapError("the server could not start; the log above says why.")


def application() -> Any:
    """Build the ASGI application. uvicorn calls this in each worker."""
    from eigenmap_service.bento import Eigenmap

    service: Any = Eigenmap  # the decorator replaces the class with a bentoml.Service
    return service.to_asgi()


class _WorkerConfig(uvicorn.Config):
    def load(self) -> None:
        """Load the application in a worker, and let its shutdown shorten uvicorn's time limit."""
        super().load()
        from eigenmap_service.bento import plane

        plane.shutdown.set_http_timeout = partial(setattr, self, "timeout_graceful_shutdown")


def _run(config: uvicorn.Config, grace_seconds: float) -> list[object]:
    """Serve, and return the workers' exit statuses. A worker that dies is replaced."""
    if config.workers > 1:
        supervisor = WorkerSupervisor(config, grace_seconds)
        supervisor.run()
        return [worker.exitcode for worker in supervisor.processes]
    try:
        uvicorn.Server(config).run()
    except SystemExit as stop:
        return [stop.code]
    return [0]


def _server_options(settings: ServerSettings) -> dict[str, Any]:
    return {
        "factory": True,
        "lifespan": "on",
        "http": partial(StallTimeoutProtocol, stall_seconds=settings.stall_seconds),
        "host": settings.host,
        "port": settings.port,
        "workers": settings.workers,
        "ssl_certfile": settings.tls_cert,
        "ssl_keyfile": settings.tls_key,
        "ws_max_size": settings.max_body_bytes,
        # Numbers compress badly and slowly.
        "ws_per_message_deflate": False,
        "timeout_keep_alive": _KEEP_ALIVE_SECONDS,
        "timeout_graceful_shutdown": settings.drain_seconds,
        "timeout_worker_healthcheck": _RESTART_SECONDS,
        "log_config": None,
        "access_log": False,
        "server_header": False,
        "proxy_headers": False,
    }


def _prepare_environment(settings: ServerSettings, scratch: Path) -> None:
    """Send the files of BentoML and the metrics to `scratch`, so other paths can be read-only."""
    os.environ["BENTOML_HOME"] = str(scratch / "bentoml")
    os.environ.pop("PROMETHEUS_MULTIPROC_DIR", None)
    if settings.workers > 1:
        (scratch / "metrics").mkdir()
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(scratch / "metrics")


def _check_tls(settings: ServerSettings) -> None:
    if settings.tls_cert:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise EigenmapError(
                f"{settings.tls_cert} and {settings.tls_key} must be a PEM certificate and its "
                f"key, without a password: {error.strerror}."
            ) from error


def _with_free_ports(settings: ServerSettings) -> ServerSettings:
    """Check that both ports are free, and replace port 0 so that all workers use the same one."""
    with _listener(settings, "port") as http, _listener(settings, "grpc_port") as grpc:
        ports = {"port": http.getsockname()[1], "grpc_port": grpc.getsockname()[1]}
    os.environ.update({variable(name): str(port) for name, port in ports.items()})
    return settings.model_copy(update=ports)


def _listener(settings: ServerSettings, name: str) -> socket.socket:
    port = getattr(settings, name)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        return socket.create_server((settings.host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0].lower()
        raise EigenmapError(
            f"cannot listen on {settings.address(port)}: {cause}. See --host and {flag(name)}."
        ) from error


def _log_start(settings: ServerSettings) -> None:
    scheme = "https" if settings.tls_cert else "http"
    url, grpc = (
        f"{scheme}://{settings.address(settings.port)}",
        settings.address(settings.grpc_port),
    )
    _log.info("Starting", extra={"fields": {"url": url, "grpc": grpc}})
    if settings.api_key is None and not is_loopback(settings.host):
        _log.warning("Anyone who can reach this address can call it: set EIGENMAP_API_KEY")
    if settings.workers > 1 and not settings.redis_url:
        _log.warning("Each worker monitors only its own requests: set EIGENMAP_REDIS_URL")
