"""The data plane. Every transport handles an embed request in the same three steps:

with plane.call(Transport.REST) as call:
    await call.resolve(name, version)
    call.reservation.reserve(len(body))
    response = await call.embed(decode, encode)
"""

import asyncio
import logging
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Self, TypeVar

from eigenmap.errors import InputError
from eigenmap_service import metrics
from eigenmap_service.access import AccessPolicy
from eigenmap_service.admission import AdmissionController, Reservation
from eigenmap_service.batch import Batch, Decode, EmbedResult, ServedModel, Transport
from eigenmap_service.errors import ErrorCode, Problem, too_many_rows
from eigenmap_service.monitor.service import MonitorService
from eigenmap_service.repository import ModelRepository, check_root
from eigenmap_service.settings import ServerSettings
from eigenmap_service.shutdown import GracefulShutdown

T = TypeVar("T")

_log = logging.getLogger(__name__)


class DataPlane:
    """The state that all transports of one worker share."""

    def __init__(self, settings: ServerSettings) -> None:
        self.settings = settings
        self.access = AccessPolicy(settings)
        self.models = ModelRepository(settings.models, settings.device)
        self.admission = AdmissionController(settings)
        self.shutdown = GracefulShutdown(settings.drain_seconds)
        self.monitor = MonitorService(settings, self.models)

    @property
    def ready(self) -> bool:
        return bool(self.models.newest()) and not self.shutdown.begun.is_set()

    def call(self, transport: Transport | None) -> "ModelCall":
        """Begin a request. Only embed requests have a `transport`, and count in its metrics."""
        return ModelCall(self, transport)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Load the models, then poll their folder and run the monitor until the context exits."""
        check_root(self.settings.models)
        await self.models.refresh()
        if not self.models.newest():
            _log.warning("Not ready: waiting for a model in %s", self.settings.models)
        polling = asyncio.create_task(self.models.poll(self.settings.poll_seconds))
        try:
            async with self.monitor.running():
                yield
        finally:
            polling.cancel()
            self.admission.close()


class ModelCall:
    """One request to a model. On exit it is counted and logged, and its reservation is released."""

    _served: ServedModel

    def __init__(self, plane: DataPlane, transport: Transport | None) -> None:
        self._plane = plane
        self._transport = transport
        self.reservation = Reservation(plane.admission)
        self._model = ""
        self._rows = 0
        self._started = time.perf_counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.reservation.release()
        if error is None and self._transport:
            self._record_success()
        elif isinstance(error, Exception):
            record_failure(error, self._transport, self._model)

    async def resolve(self, name: str, version: int | None = None) -> ServedModel:
        """Select the model version that serves this request."""
        self._served = await self._plane.models.find(name, version)
        self._model = self._served.name
        return self._served

    async def embed(
        self, decode: Decode, encode: Callable[[EmbedResult], T], *, slow_decode: bool = False
    ) -> T:
        """Decode the request, embed its rows, encode the result and queue the rows for the monitor.

        `slow_decode` keeps decoding off the event loop, for formats where a small body can take
        long to read.
        """
        served, batch = self._served, await self.decode(decode, slow_decode)

        def infer() -> T:
            outputs = served.model.embed(batch.rows, batch.options.outputs, batch.options.t)
            return encode(EmbedResult(served, batch, outputs))

        response = await self.reservation.run(infer, len(batch.rows))
        self._rows = len(batch.rows)
        if batch.options.observe and self._rows:
            self._plane.monitor.observe(served, batch)
        return response

    async def decode(self, decode: Decode, slow: bool, max_rows: int = sys.maxsize) -> Batch:
        """Decode and validate a batch. `max_rows` can lower the server's limit."""
        manifest = self._served.model.manifest
        max_rows = min(max_rows, self._plane.settings.max_rows)
        batch = await self.reservation.run(lambda: decode(manifest, max_rows), inline=not slow)
        if (count := len(batch.rows)) > max_rows:
            raise too_many_rows(max_rows)
        for name, values in batch.metadata.items():
            if len(values) != count:
                message = f"{name} must have one entry per row: {count:,}, not {len(values):,}."
                raise InputError(message)
        return batch

    def _record_success(self) -> None:
        requests, rows, latency = metrics.of_requests(self._model, self._transport)
        requests.inc()
        rows.inc(self._rows)
        latency.observe(seconds := time.perf_counter() - self._started)
        if _log.isEnabledFor(logging.DEBUG):
            fields = {"model": self._model, "version": self._served.version}
            fields |= {"transport": self._transport, "rows": self._rows}
            _log.debug("Answered", extra={"fields": fields | {"seconds": round(seconds, 6)}})


@contextmanager
def recording_failure(transport: Transport | None) -> Iterator[None]:
    """Record an error that occurs before the request has a `ModelCall`, and re-raise it."""
    try:
        yield
    except Exception as error:
        record_failure(error, transport)
        raise


def record_failure(error: Exception, transport: Transport | None, model: str = "") -> None:
    """Log the error's code and row, but not its message, which may quote a cell.

    Only embed requests have a `transport`, and only those are counted in the metrics.
    """
    problem = Problem.of(error)
    code = problem.code.label
    if transport:
        metrics.REQUESTS.labels(model, transport).inc()
        metrics.ERRORS.labels(model, transport, code).inc()
    fields = {"model": model, "transport": transport, "code": code, "row": problem.row}
    if problem.code is not ErrorCode.INTERNAL:  # `problem_for` logs these with a traceback
        _log.info("Refused", extra={"fields": fields})
