"""Choosing the torch device, and moving arrays to and from it."""

import os
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import DTypeLike, NDArray
from torch import Tensor

from eigenmap.errors import InputError

CPU = torch.device("cpu")


def resolve_device(name: str) -> torch.device:
    """`auto` is CUDA if available, else the CPU. Under `torchrun` each rank takes its own GPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    if name == "cuda" and "LOCAL_RANK" in os.environ:
        name = f"cuda:{os.environ['LOCAL_RANK']}"
    kind, _, index = name.partition(":")
    if kind not in ("cpu", "cuda") or (index and not index.isdigit()):
        raise InputError(f"device must be 'auto', 'cpu', 'cuda' or 'cuda:N', not {name!r}.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise InputError(f"device {name!r} was asked for, but torch finds no such GPU.")
    return torch.device(kind, int(index or 0)) if kind == "cuda" else torch.device(kind)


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
    indptr, indices = (np.asarray(each, index_type) for each in (matrix.indptr, matrix.indices))
    parts = (torch.from_numpy(each) for each in (indptr, indices, np.asarray(matrix.data, dtype)))
    # torch warns that its CSR tensors are in beta.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return torch.sparse_csr_tensor(*parts, size=matrix.shape, device=device)


def to_numpy(tensor: Tensor) -> NDArray[Any]:
    return tensor.detach().cpu().numpy()
