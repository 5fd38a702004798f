"""The k largest values in each row of a matrix.

The columns are divided into interleaved groups. The k largest values lie in the k groups with the
largest maxima. A maximum is much cheaper than a selection, so only those groups are searched.
"""

from typing import Any

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

# The compiled selection is about three times as fast as torch's, but its time grows with k^2.
_MAX_COMPILED_K = 64

_compiled: Any = njit(cache=True, nogil=True)


def group_size(n_columns: int, k: int) -> int:
    """The `group` that makes `top_k` fastest."""
    return 2 ** ((n_columns // k).bit_length() // 2) if n_columns > 64 * k else 1


def top_k(values: Tensor, k: int, group: int) -> Tensor:
    """The columns of the k largest values in each row, largest first.

    `values` must hold no NaN, and `group` must divide its width.
    """
    if not torch.jit.is_tracing() and values.is_cpu and k <= min(_MAX_COMPILED_K, values.shape[1]):
        return torch.from_numpy(_select(values.numpy(), k))
    if group == 1:
        return values.topk(k).indices
    n_groups = int(values.shape[1]) // group
    best = values.reshape(-1, group, n_groups).amax(1).topk(k, sorted=False).indices
    members = torch.arange(group, device=values.device) * n_groups
    columns = (best.unsqueeze(2) + members).reshape(-1, k * group)
    return columns.gather(1, values.gather(1, columns).topk(k).indices)


@_compiled
def _select(values: NDArray[np.floating], k: int) -> NDArray[np.int64]:
    width, out = values.shape[1], np.zeros((len(values), k), np.int64)
    # A multiple of the vector width.
    n_groups = min(width, 32 * (1 + int((2 * width * k) ** 0.5) // 32))
    maxima, best = np.empty(n_groups, values.dtype), np.empty(k, values.dtype)
    groups, zero = np.empty(k, np.int64), np.float32(0)
    for row in range(len(values)):
        line = values[row]
        for j in range(n_groups):
            maxima[j] = line[j]
        for start in range(n_groups, width, n_groups):
            for j in range(min(n_groups, width - start)):
                # Adding 0 keeps the compiler from using masked stores, which are slow.
                maxima[j] = max(maxima[j], line[np.uint64(start + j)]) + zero
        count = 0
        for j in range(n_groups):
            if count < k or maxima[j] > best[k - 1]:
                count = _insert(best, groups, count, maxima[j], j)
        count, bound = 0, best[k - 1]
        for group in groups:
            for j in range(group, width, n_groups):
                if not line[j] < bound and (count < k or line[j] > best[k - 1]):
                    count = _insert(best, out[row], count, line[j], j)
    return out


@_compiled
def _insert(
    best: NDArray[np.floating], columns: NDArray[np.int64], count: int, value: float, column: int
) -> int:
    """Insert into the first `count` of `best`, which descend. Returns the new count."""
    position = min(count, len(best) - 1)
    while position and best[position - 1] < value:
        best[position], columns[position] = best[position - 1], columns[position - 1]
        position -= 1
    best[position], columns[position] = value, column
    return min(count + 1, len(best))
