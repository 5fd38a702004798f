"""The process that starts several workers, replaces those that die, and stops them."""

import logging
import time

from uvicorn.config import STARTUP_FAILURE, Config
from uvicorn.supervisors.multiprocess import Multiprocess, Process

# A worker that has answered no ping for this long is hung. It must outlast a start on a busy host.
_SILENCE_SECONDS = 60
# How long one ping is awaited. A later answer counts for the next ping.
_PING_SECONDS = 0.1

_log = logging.getLogger(__name__)


class WorkerSupervisor(Multiprocess):
    """uvicorn's supervisor, changed so that it never blocks on one worker."""

    def __init__(self, config: Config, grace_seconds: float) -> None:
        super().__init__(config, [config.bind_socket()])
        self._grace_seconds = grace_seconds
        self._answered_at: dict[Process, float] = {}

    def keep_subprocess_alive(self) -> None:
        for index, worker in enumerate(self.processes):
            if self.should_exit.is_set() or self.signal_queue:
                return
            if self._is_healthy(worker):
                continue
            hung = worker.exitcode is None
            worker.kill()
            worker.join()
            del self._answered_at[worker]
            if worker.exitcode == STARTUP_FAILURE:  # a replacement would fail in the same way
                self.should_exit.set()
                return
            fields = {"worker": worker.pid, "exit_status": worker.exitcode}
            cause = "stopped responding" if hung else "died"
            _log.error("A worker %s: starting another", cause, extra={"fields": fields})
            self.processes[index] = Process(self.config, self.sockets)
            self.processes[index].start()

    def terminate_all(self) -> None:
        # While this process holds the socket, the kernel queues connections that nobody accepts.
        for listener in self.sockets:
            listener.close()
        super().terminate_all()

    def join_all(self) -> None:
        deadline = time.monotonic() + self._grace_seconds
        for worker in self.processes:
            worker.process.join(max(deadline - time.monotonic(), 0))
            if worker.exitcode is None:
                fields = {"worker": worker.pid}
                _log.error("A worker did not stop in time: killing it", extra={"fields": fields})
                worker.kill()
                worker.join()

    def _is_healthy(self, worker: Process) -> bool:
        now = time.monotonic()
        if worker.is_alive(_PING_SECONDS) or worker not in self._answered_at:
            self._answered_at[worker] = now
        return worker.exitcode is None and now < self._answered_at[worker] + _SILENCE_SECONDS
