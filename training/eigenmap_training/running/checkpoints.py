"""The progress of a long fit, on disk, so that the same fit goes on from there after a kill."""

import hashlib
import json
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap._version import __version__
from eigenmap.errors import ModelError
from eigenmap.rows import Matrix
from eigenmap_training.running.ranks import from_first_rank, rank

SECONDS_APART = 10.0
"""Work is saved once it has taken this long, so a short fit writes nothing."""

_HASHED_VALUES = 2**22

Arrays = dict[str, NDArray[Any]]


class Checkpoints:
    """Named sets of arrays, under a digest of the settings and data: no other fit finds them."""

    def __init__(self, root: Path, settings: Mapping[str, Any], tables: list[Matrix]) -> None:
        self._root, self._settings, self._tables = root, settings, tables

    def load(self, name: str) -> Arrays | None:
        """What `save` left, unless it is absent or damaged. All ranks get the first one's."""
        arrays = None
        if rank() == 0 and self._root.is_dir():
            damage = (OSError, ValueError, EOFError, zipfile.BadZipFile)
            with suppress(*damage), (self._folder / f"{name}.npz").open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
        return from_first_rank(arrays)

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if rank() > 0:
            return
        draft = self._folder / f"{uuid.uuid4().hex}.npz"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            np.savez(draft, **arrays)
            draft.replace(self._folder / f"{name}.npz")
        except FileNotFoundError:
            pass  # The same fit, run twice at once, has finished and cleared the folder.
        except OSError as error:
            raise ModelError(
                f"cannot save a checkpoint in {self._root}: {error.strerror}."
            ) from None

    def clear(self) -> None:
        if rank() == 0 and self._root.is_dir():
            shutil.rmtree(self._folder, ignore_errors=True)
            with suppress(OSError):
                self._root.rmdir()

    @cached_property
    def _folder(self) -> Path:
        sums = [(table.shape, str(table.dtype), _checksum(table)) for table in self._tables]
        text = json.dumps([__version__, self._settings, sums], sort_keys=True)
        return self._root / hashlib.sha256(text.encode()).hexdigest()[:24]


def _checksum(table: Matrix) -> list[int]:
    if sp.issparse(table):
        return [zlib.crc32(part.tobytes()) for part in (table.data, table.indices, table.indptr)]
    size = max(1, _HASHED_VALUES // table.shape[1])
    return [zlib.crc32(table[i : i + size].tobytes()) for i in range(0, len(table), size)]
