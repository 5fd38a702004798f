"""Checkpoints on disk, from which an interrupted fit resumes when it is run again."""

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
from eigenmap_training.runtime.distributed import broadcast, rank

_HASH_BLOCK_SIZE = 2**22

Arrays = dict[str, NDArray[Any]]


class Checkpoints:
    """Named sets of arrays, in a folder named by a hash of the fit's settings and data."""

    def __init__(self, root: Path, settings: Mapping[str, Any], tables: list[Matrix]) -> None:
        self._root, self._settings, self._tables = root, settings, tables

    def load(self, name: str) -> Arrays | None:
        """The saved arrays, or None if they are absent or damaged. Rank 0 reads for all ranks."""
        arrays = None
        if rank() == 0 and self._root.is_dir():
            damage = (OSError, ValueError, EOFError, zipfile.BadZipFile)
            with suppress(*damage), (self._folder / f"{name}.npz").open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
        return broadcast(arrays)

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        if rank() > 0:
            return
        temporary = self._folder / f"{uuid.uuid4().hex}.npz"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            np.savez(temporary, **arrays)
            temporary.replace(self._folder / f"{name}.npz")
        except FileNotFoundError:
            pass  # A concurrent run of the same fit has finished and removed the folder.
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
    size = max(1, _HASH_BLOCK_SIZE // table.shape[1])
    return [zlib.crc32(table[i : i + size].tobytes()) for i in range(0, len(table), size)]
