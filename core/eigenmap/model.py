"""A saved model, ready to place rows."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.cores import usable_cores
from eigenmap.errors import InputError
from eigenmap.folder import BASELINE_FILE, GRAPH_FILE, REFERENCE_FILE, find_version, read_version
from eigenmap.manifest import Manifest
from eigenmap.reference import Reference
from eigenmap.rows import (
    FILL_ADVICE,
    Matrix,
    as_matrix,
    check_finite_outputs,
    dense_float32,
    first_unusable,
    format_names,
    unusable_value,
)
from eigenmap.runtime import CPU_PROVIDER, Runtime

if TYPE_CHECKING:
    from eigenmap.monitor import Baseline
    from eigenmap.scaling import Scaler

# On a CPU, the rows whose distances to every landmark stay in the cache.
_CPU_CHUNK_ROWS = 192
# A GPU wants far more at once; this bounds its memory.
_GPU_CHUNK_ROWS = 16_384
# Past this every mode but a piece's indicator has decayed, and a float stays exact.
MAX_T = 2**53


def load(path: str | os.PathLike[str], device: str = "auto") -> "Model":
    """Open the newest version of the model at `path`, or the one version that `path` names.

    `device` is `cpu`, `cuda`, or `auto` for CUDA where onnxruntime-gpu can use it.
    """
    folder = find_version(Path(path).expanduser())
    return Model(folder, *read_version(folder), device)


class Model:
    """Made by `eigenmap.load`. One instance may be shared between threads."""

    def __init__(
        self, folder: Path, manifest: Manifest, files: dict[str, bytes], device: str
    ) -> None:
        self.folder = folder
        self.manifest = manifest
        self._files = files
        self._runtime = Runtime(files[GRAPH_FILE], device, _graph_outputs(self.outputs))

    @property
    def columns(self) -> list[str]:
        return list(self.manifest.columns)

    @property
    def outputs(self) -> list[str]:
        return list(self.manifest.outputs)

    @property
    def eigenvalues(self) -> NDArray[np.float64]:
        return np.array(self.manifest.eigenvalues)

    @property
    def fiedler_value(self) -> float:
        return self.manifest.fiedler_value

    @property
    def provider(self) -> str:
        """The ONNX Runtime execution provider in use."""
        return self._runtime.provider

    @cached_property
    def reference(self) -> Reference:
        """A sample of the training map, with its labels."""
        return Reference.from_npz(self._files[REFERENCE_FILE])

    @cached_property
    def _scaler(self) -> "Scaler":
        from eigenmap.scaling import Scaler  # It imports SciPy, which `embed` does without.

        return Scaler.from_graph(self._files[GRAPH_FILE], self.manifest)

    @cached_property
    def _baseline(self) -> "Baseline | None":
        from eigenmap.monitor import Baseline

        content = self._files.get(BASELINE_FILE)
        return None if content is None else Baseline.from_npz(content)

    def embed(
        self, rows: Any, outputs: Sequence[str] | str | None = None, t: int = 1
    ) -> dict[str, NDArray[Any]]:
        """Place `rows`, and return the named `outputs` (all by default) with one entry a row.

        `rows` is an array, a sparse matrix, a data frame, or a list of lists or of dicts.
        `t` is the number of steps behind `diffusion`: (1 - eigenvalue)^t * spectral.
        """
        names = self._chosen(outputs)
        if isinstance(t, bool) or not isinstance(t, int | np.integer) or not 0 <= t <= MAX_T:
            raise InputError(f"t must be a whole number from 0 to 2^53, not {t!r:.40}.")
        matrix = as_matrix(rows, self.manifest.columns, self.manifest.named_columns)
        computed = _graph_outputs(names)
        results = dict(zip(computed, self._run(matrix, computed), strict=True))
        if "diffusion" in names:
            decay = (1 - self.eigenvalues) ** int(t)
            results["diffusion"] = results["spectral"] * decay.astype(np.float32)
        return {name: results[name] for name in names}

    def __repr__(self) -> str:
        return f"<eigenmap.Model {self.folder}: {', '.join(self.outputs)}>"

    def _chosen(self, outputs: Sequence[str] | str | None) -> Sequence[str]:
        if outputs is None:
            return self.outputs
        names = [outputs] if isinstance(outputs, str) else list(outputs)
        if unknown := [name for name in names if name not in self.manifest.outputs]:
            raise InputError(
                f"unknown output {format_names(unknown)}; choose from {format_names(self.outputs)}."
            )
        if not names:
            raise InputError(f"outputs is empty; choose from {format_names(self.outputs)}.")
        return names

    def _run(self, matrix: Matrix, outputs: tuple[str, ...]) -> list[NDArray[Any]]:
        count = matrix.shape[0]
        if count == 0:
            kinds = (self.manifest.outputs[name] for name in outputs)
            return [np.empty((0, *kind.shape), kind.dtype) for kind in kinds]
        size = _CPU_CHUNK_ROWS if self.provider == CPU_PROVIDER else _GPU_CHUNK_ROWS
        if count <= size:
            return self._run_chunk(matrix, outputs, 0)

        def run_share(starts: NDArray[np.intp]) -> list[list[NDArray[Any]]]:
            return [self._run_chunk(matrix[i : i + size], outputs, i) for i in starts.tolist()]

        starts = np.arange(0, count, size)
        first, *others = np.array_split(starts, min(usable_cores(), len(starts)))
        with ThreadPoolExecutor(usable_cores()) as pool:
            pending = pool.map(run_share, others)
            chunks = run_share(first) + [chunk for share in pending for chunk in share]
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

    def _run_chunk(
        self, chunk: Matrix, outputs: tuple[str, ...], offset: int
    ) -> list[NDArray[Any]]:
        rows, manifest = dense_float32(chunk), self.manifest
        if cell := first_unusable(rows, manifest.missing_codes, manifest.fills_missing):
            row, column = offset + cell[0], manifest.columns[cell[1]]
            raise unusable_value(rows[cell], row, column, FILL_ADVICE)
        results = self._runtime.run(outputs, rows)
        check_finite_outputs(results, offset)
        return results


def _graph_outputs(names: Sequence[str]) -> tuple[str, ...]:
    """What the graph must compute for `names`. It holds `diffusion` for t = 1 only."""
    return tuple(sorted({"spectral" if name == "diffusion" else name for name in names}))
