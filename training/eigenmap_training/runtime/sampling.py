"""Random subsets that keep their order."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

# The metrics sample rows too, and do not need torch.
if TYPE_CHECKING:
    from torch import Tensor

Rows = TypeVar("Rows", "Tensor", np.ndarray)


def sample_indices(n: int, size: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """`size` distinct indices below `n`, in ascending order; all of them if there are no more."""
    if n <= size:
        return np.arange(n)
    return np.sort(rng.choice(n, size, replace=False))


def subsample(rows: Rows, size: int, rng: np.random.Generator) -> Rows:
    """A copy of at most `size` random rows."""
    return rows[sample_indices(len(rows), size, rng)]
