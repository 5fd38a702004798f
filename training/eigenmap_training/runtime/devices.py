"""Choosing the torch device, and moving arrays to and from it."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import DTypeLike, NDArray
from torch import Tensor

from eigenmap.errors import EigenmapError, InputError, first_line
from eigenmap_training.runtime.distributed import world_size

CPU = torch.device("cpu")
# CUDA and its libraries allocate outside torch's allocator, and fail with a plain RuntimeError.
_OUT_OF_MEMORY_TEXTS = ("out of memory", "_ALLOC_FAILED")


def resolve_device(name: str, notes: list[str]) -> torch.device:
    """`auto` is CUDA if it works, else the CPU. Under `torchrun` each rank takes its own GPU."""
    device = _parse(name if name != "auto" else "cuda" if torch.cuda.device_count() else "cpu")
    if device == CPU:
        return device
    if failure := kernel_failure(device):
        # Ranks on different kinds of device would wait for each other for ever.
        if name != "auto" or world_size() > 1:
            raise InputError(f"torch cannot run on {device} ({failure}); use device 'cpu'.")
        notes.append(f"torch cannot run on {device} ({failure}), so the fit used the CPU.")
        return CPU
    if torch.backends.cuda.matmul.fp32_precision == "tf32":
        notes.append(
            "this process has TF32 products turned on, which can miss near neighbours; call "
            "torch.set_float32_matmul_precision('highest') before fitting."
        )
    return device


def kernel_failure(device: torch.device) -> str | None:
    """Why a GPU that torch lists cannot be used, if so. torch itself only warns of an old card."""
    try:
        ones = torch.ones(8, 8, device=device)
        (ones @ ones).sum().item()
    except (RuntimeError, torch.cuda.DeferredCudaCallError) as error:
        return first_line(error)
    return None


def describe_device(device: torch.device) -> str:
    """Such as `cpu`, or `cuda:0 (NVIDIA L4)`."""
    return "cpu" if device == CPU else f"{device} ({torch.cuda.get_device_name(device)})"


@contextmanager
def explain_out_of_memory(device: torch.device, remedy: str) -> Iterator[None]:
    """Turn a GPU's lack of memory into an `EigenmapError` that ends with `remedy`."""
    try:
        yield
    except RuntimeError as error:
        if device == CPU or not any(text in str(error) for text in _OUT_OF_MEMORY_TEXTS):
            raise
        raise EigenmapError(f"{device} ran out of memory: {remedy}.") from None


def to_tensor(array: NDArray[Any], device: torch.device) -> Tensor:
    """Convert to float32, or to int64 for integers. The result may share the array's memory."""
    dtype = np.float32 if array.dtype.kind in "fb" else np.int64
    return torch.from_numpy(np.require(array, dtype, ["C", "W"])).to(device)


def to_sparse_tensor(
    matrix: sp.sparray, device: torch.device, dtype: DTypeLike = np.float32
) -> Tensor:
    """Convert to CSR, with the 32-bit indices that MKL and cuSPARSE multiply fastest."""
    matrix = sp.csr_array(matrix)
    if not matrix.has_sorted_indices:
        matrix = matrix.sorted_indices()
    index_type = np.int32 if matrix.nnz < 2**31 else np.int64
    indptr = torch.from_numpy(np.asarray(matrix.indptr, index_type))
    indices = torch.from_numpy(np.asarray(matrix.indices, index_type))
    values = torch.from_numpy(np.asarray(matrix.data, dtype))
    # torch warns that its CSR tensors are in beta.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return torch.sparse_csr_tensor(indptr, indices, values, matrix.shape, device=device)


def to_numpy(tensor: Tensor) -> NDArray[Any]:
    return tensor.detach().cpu().numpy()


def _parse(name: str) -> torch.device:
    if name == "cuda" and "LOCAL_RANK" in os.environ:
        name = f"cuda:{os.environ['LOCAL_RANK']}"
    kind, _, index = name.partition(":")
    if kind not in ("cpu", "cuda") or (index and not index.isdigit()):
        raise InputError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(f"device {name!r} was asked for, but torch finds no such GPU.")
    return torch.device(kind, int(index or 0)) if kind == "cuda" else torch.device(kind)
