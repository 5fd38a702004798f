"""Minibatches that are drawn before training, so that no step copies anything to the device."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.runtime.devices import to_tensor

# The row numbers drawn in advance, unless one epoch has more. A longer run reuses them.
_MAX_DRAWS = 2**20


class Minibatches:
    """Consecutive slices of `size` of the `draws`, which wrap around at their end.

    A batch depends only on the step's number, so a resumed fit gets the same batches.
    """

    def __init__(self, draws: NDArray[np.generic], size: int, device: torch.device) -> None:
        self._draws, self.size = to_tensor(draws, device), size

    def __getitem__(self, step: int) -> Tensor:
        start = step * self.size % (len(self._draws) - self.size + 1)
        return self._draws[start : start + self.size]


def shuffled_batches(
    n: int, size: int, n_steps: int, rng: np.random.Generator, device: torch.device
) -> Minibatches:
    """Row numbers below `n`, in a new random order for each epoch."""
    size = min(size, n)
    n_epochs = 1 + min(n_steps * size, _MAX_DRAWS) // n
    epochs = rng.permuted(np.broadcast_to(np.arange(n), (n_epochs, n)), axis=1)
    return Minibatches(epochs.ravel(), size, device)


def weighted_batches(
    weights: NDArray[np.floating],
    size: int,
    n_steps: int,
    rng: np.random.Generator,
    device: torch.device,
) -> Minibatches:
    """Positions in `weights`, drawn with replacement in proportion to them."""
    count = min(n_steps * size, _MAX_DRAWS)
    draws = rng.choice(len(weights), count, p=weights / weights.sum(dtype=float))
    return Minibatches(draws, size, device)
