"""Connect to a Ray cluster, or start a loopback-only one for the duration of the command."""

import logging
import os
import site
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from eigenmap.cores import usable_cores
from eigenmap.errors import EigenmapError, MissingExtraError

# Some Ray errors quote a whole log, so they are truncated.
_MAX_CAUSE_LENGTH = 400


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield the `ray` module, connected to `address`. The address "local" starts a cluster."""
    local = address == "local"
    with ExitStack() as stack:
        if local:
            stack.enter_context(_loopback_only())
        stack.enter_context(
            _environment(RAY_BACKEND_LOG_LEVEL=os.getenv("RAY_BACKEND_LOG_LEVEL", "fatal"))
        )
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        try:
            import ray.data
        except ImportError as error:
            raise MissingExtraError("--ray", "cpu,ray") from error
        stack.enter_context(redirect_stdout(sys.stderr))
        stack.callback(ray.shutdown)
        options = _local_options() if local else {}
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
        # A Ray or Python version mismatch raises a multi-line RuntimeError.
        except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
            cause = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH]
            raise EigenmapError(f"cannot use Ray at {address!r}: {cause}") from error
        # Failures also arrive as exceptions, so silence the log to report them only once.
        logging.getLogger("ray.data").setLevel(logging.CRITICAL)
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = sys.stderr.isatty()
        yield ray


def _local_options() -> dict[str, Any]:
    # Declare zero TPUs: Ray's autodetection would query Google's metadata server.
    return {"num_cpus": usable_cores(), "resources": {"TPU": 0}, "include_dashboard": False}


@contextmanager
def _loopback_only() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="eigenmap-") as home:
        # Even with usage statistics off, Ray queries the cloud providers' metadata servers
        # unless this file exists in the home folder.
        (Path(home) / "ray_bootstrap_config.yaml").write_text("{}\n")
        with _environment(
            HOME=home,
            USERPROFILE=home,
            PYTHONUSERBASE=site.getuserbase(),
            RAY_USAGE_STATS_ENABLED="0",
            # Despite its name, this variable binds Ray to loopback on every system.
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        ):
            yield


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    """Set environment variables temporarily. Ray reads them on import and passes them on."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)
