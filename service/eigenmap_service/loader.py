"""Load model versions from disk: verify them, warm them up, and cache failures."""

import itertools
import logging
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import eigenmap
from eigenmap.errors import EigenmapError, InputError, ModelError
from eigenmap.folder import (
    BASELINE_FILE,
    EXPLANATIONS_FILE,
    GRAPH_FILE,
    MANIFEST_FILE,
    REFERENCE_FILE,
)
from eigenmap_service import metrics
from eigenmap_service.batch import ServedModel

VersionKey = tuple[str, int]
"""A model's name and a version's number."""
FileSignature = tuple[tuple[int, int, int] | None, ...]

# A load can fail because of a transient disk error, so unchanged files are retried this often.
_RETRY_SECONDS = 60

_log = logging.getLogger(__name__)


@dataclass
class LoadedVersion:
    served: ServedModel
    signature: FileSignature
    requested_by_number: bool = False

    @property
    def key(self) -> VersionKey:
        return self.served.name, self.served.version


@dataclass(frozen=True)
class LoadFailure:
    reason: str
    signature: FileSignature
    retry_at: float


class ModelLoader:
    """Not thread-safe: the repository makes one call at a time."""

    def __init__(self, device: str) -> None:
        self._device = device
        self._failures: dict[Path, LoadFailure] = {}
        self._reported: set[tuple[str, str]] = set()
        self.starting = True
        """While true, an environment error such as missing CUDA is raised and stops the server."""

    def failure_reason(self, folder: Path) -> str | None:
        failure = self._failures.get(folder)
        return failure.reason if failure else None

    def load(self, folder: Path, known: LoadedVersion | None = None) -> LoadedVersion | None:
        """Load `folder` (NAME/VERSION), or return `known` if unchanged. None if it fails."""
        signature = file_signature(folder)
        if known and known.served.model.folder == folder and known.signature == signature:
            return known
        earlier = self._failures.get(folder)
        seen = earlier is not None and earlier.signature == signature
        if earlier and seen and time.monotonic() < earlier.retry_at:
            return None
        name, version = folder.parent.name, int(folder.name)
        try:
            model = eigenmap.load(folder, self._device)
            _warm_up(model)
        except Exception as error:
            if self.starting and _is_environment_error(error):
                raise
            reason = _reason(error)
            self._failures[folder] = LoadFailure(
                reason, signature, time.monotonic() + _RETRY_SECONDS
            )
            if not seen:
                fields = {"model": name, "version": version, "reason": reason}
                _log.error("Cannot load a version: %s", error, extra={"fields": fields})
            return None
        self._failures.pop(folder, None)
        return LoadedVersion(ServedModel(name, version, model), signature)

    def publish_failures(self, on_disk: set[Path]) -> None:
        """Drop the failures of deleted versions, and publish the counts of the others."""
        self._failures = {key: why for key, why in self._failures.items() if key in on_disk}
        counts = Counter((key.parent.name, why.reason) for key, why in self._failures.items())
        for labels in self._reported | set(counts):
            metrics.REJECTED_VERSIONS.labels(*labels).set(counts[labels])
        self._reported = set(counts)


def file_signature(folder: Path) -> FileSignature:
    """Sizes and times of a version's files, to detect a finished copy or a reused number."""

    def of_file(path: Path) -> tuple[int, int, int] | None:
        with suppress(OSError):
            status = path.stat()
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return None

    names = (MANIFEST_FILE, GRAPH_FILE, REFERENCE_FILE, BASELINE_FILE, EXPLANATIONS_FILE)
    return tuple(of_file(folder / name) for name in names)


def _warm_up(model: eigenmap.Model) -> None:
    """Run one row, to check that the graph runs and to take the slow first run off requests."""
    value = next(n for n in itertools.count() if n not in model.manifest.missing_codes)
    with suppress(InputError):  # the constant row may overflow the model
        model.embed(np.full((1, len(model.columns)), value, np.float32))


def _is_environment_error(error: Exception) -> bool:
    return isinstance(error, EigenmapError) and not isinstance(error, ModelError)


def _reason(error: Exception) -> str:
    cause = error.__cause__ or error
    if isinstance(cause, OSError) and not isinstance(cause, FileNotFoundError):
        return "unreadable"
    if not isinstance(error, ModelError):
        return "cannot_run"
    # `read_version` chains one ModelError to another only when the format is too new.
    return "newer_format" if isinstance(error.__cause__, ModelError) else "damaged"
