"""Run an exported graph with ONNX Runtime, computing only the outputs that are asked for."""

import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import (
    EigenmapError,
    InputError,
    MissingExtraError,
    first_line,
    installed_version,
)

INPUT_NAME = "rows"
CPU_PROVIDER = "CPUExecutionProvider"
CUDA_PROVIDER = "CUDAExecutionProvider"

# What ONNX Runtime's arena, CUDA and cuBLAS say when the GPU is full.
_OUT_OF_MEMORY_TEXTS = ("Failed to allocate memory", "out of memory", "_ALLOC_FAILED")

_log = logging.getLogger(__name__)
# stdout belongs to the whole process: two threads would each put back the other's replacement.
_redirecting = threading.Lock()


class GpuMemoryError(EigenmapError, MemoryError):
    """Raised when the GPU has no room for a chunk of rows."""


class Runtime:
    """One ONNX graph. ONNX Runtime runs every node of a session whichever outputs are fetched.

    On the CPU, each set of outputs therefore gets a session of its own, cut from the graph when
    first wanted. A CUDA session never returns its memory, so there one session serves every set.
    """

    def __init__(self, graph: bytes, device: str, outputs: tuple[str, ...]) -> None:
        """Opens a session for `outputs` at once, which settles the provider.

        `run` may later be asked for any subset of them.
        """
        if device not in ("auto", "cpu", "cuda"):
            raise InputError(f"device must be 'auto', 'cpu' or 'cuda', not {device!r}.")
        self._graph = graph
        self._lock = threading.Lock()
        self._cuda_session = None if device == "cpu" else _try_cuda(graph, outputs, device)
        self.provider = CUDA_PROVIDER if self._cuda_session else CPU_PROVIDER
        self._cpu_sessions: dict[tuple[str, ...], Any] = {}
        if not self._cuda_session:
            self._add_cpu_session(outputs)

    def run(self, outputs: tuple[str, ...], rows: NDArray[np.float32]) -> list[NDArray[Any]]:
        """The `outputs` of `rows`, in that order. Several threads may call this at once."""
        if self._cuda_session:
            return self._run_on_cuda(self._cuda_session, outputs, rows)
        session = self._cpu_sessions.get(outputs) or self._add_cpu_session(outputs)
        return session.run(outputs, {INPUT_NAME: rows})

    def _run_on_cuda(
        self, session: Any, outputs: tuple[str, ...], rows: NDArray[np.float32]
    ) -> list[NDArray[Any]]:
        try:
            # Concurrent runs would each hold their own intermediate tensors on the GPU.
            with self._lock:
                return session.run(outputs, {INPUT_NAME: rows})
        except Exception as error:  # ONNX Runtime's errors have no narrower common base.
            if not any(text in str(error) for text in _OUT_OF_MEMORY_TEXTS):
                raise
            raise GpuMemoryError(
                "the GPU ran out of memory: free it, send fewer rows at once, or use device 'cpu'."
            ) from None

    def _add_cpu_session(self, outputs: tuple[str, ...]) -> Any:
        with self._lock:
            if outputs not in self._cpu_sessions:
                graph = _cut(self._graph, outputs)
                self._cpu_sessions[outputs] = _open_session(graph, CPU_PROVIDER)
            return self._cpu_sessions[outputs]


def _try_cuda(graph: bytes, outputs: tuple[str, ...], device: str) -> Any:
    """A CUDA session that has run one row. Otherwise None for "auto", an error for "cuda"."""
    if not offers_cuda():
        if device == "cuda":
            raise EigenmapError(f"device 'cuda' was asked for, but {_why_no_cuda()}.")
        return None
    part, cause = _cut(graph, outputs), "it could not start"
    try:
        session = _open_session(part, CUDA_PROVIDER)
        # Where CUDA cannot start, ONNX Runtime silently opens a CPU session.
        if session.get_providers()[0] == CUDA_PROVIDER:
            # A card that this build has no kernels for fails only when one is launched.
            width = session.get_inputs()[0].shape[1]
            session.run(outputs, {INPUT_NAME: np.ones((1, width), np.float32)})
            return session
    except Exception as error:
        cause += f" ({first_line(error)})"
    if device == "cuda":
        raise EigenmapError(f"device 'cuda' was asked for, but {cause}.")
    _log.warning("CUDA is installed but %s, so the model runs on the CPU.", cause)
    return None


def _why_no_cuda() -> str:
    if installed_version("onnxruntime-gpu"):
        return "ONNX Runtime does not offer it; `eigenmap doctor` looks for the cause"
    return "onnxruntime-gpu is not installed"


def _onnxruntime() -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError as error:
        raise MissingExtraError("Running a model", "cpu") from error
    return onnxruntime


def offers_cuda() -> bool:
    onnxruntime = _onnxruntime()
    if getattr(onnxruntime, "cuda_version", None):
        # This finds CUDA and cuDNN among pip's packages. Some builds offer CUDA only afterwards.
        with _printing_to_stderr():
            onnxruntime.preload_dlls()
    return CUDA_PROVIDER in onnxruntime.get_available_providers()


def _cut(graph: bytes, outputs: tuple[str, ...]) -> bytes:
    """The part of the graph that `outputs` depend on."""
    import onnx
    from onnx.utils import Extractor

    whole = onnx.load_from_string(graph)
    return Extractor(whole).extract_model([INPUT_NAME], list(outputs)).SerializeToString()


def _open_session(graph: bytes, provider: str) -> Any:
    onnxruntime = _onnxruntime()
    options = onnxruntime.SessionOptions()
    # Threads take a chunk of rows each, which is faster than sharing every operator among them.
    options.intra_op_num_threads = 1
    options.log_severity_level = 3
    if provider == CPU_PROVIDER:
        return onnxruntime.InferenceSession(graph, options, providers=[CPU_PROVIDER])
    # TF32 keeps ten bits of a product, and a GPU's answers would drift from a CPU's.
    providers = [(CUDA_PROVIDER, {"use_tf32": "0"}), CPU_PROVIDER]
    with _printing_to_stderr():
        session = onnxruntime.InferenceSession(graph, options, providers=providers)
    # Or a GPU that fails in a later run would be swapped for the CPU, unknown to `provider`.
    session.disable_fallback()
    return session


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """ONNX Runtime prints its CUDA warnings, and stdout may be carrying a table."""
    with _redirecting, redirect_stdout(sys.stderr):
        yield
