"""Mixup (Zhang et al., 2018): synthetic rows that train a network between the real ones."""

import numpy as np
from torch import Tensor

from eigenmap_training.runtime.devices import to_tensor

_N_MIXTURES = 4096


def mixup(*tables: Tensor, rng: np.random.Generator) -> list[Tensor]:
    """Uniform convex combinations of random pairs of rows, the same pairs in each table."""
    device = tables[0].device
    first, second = to_tensor(rng.integers(len(tables[0]), size=(2, _N_MIXTURES)), device)
    weight = to_tensor(rng.random((_N_MIXTURES, 1), np.float32), device)
    return [table[first].lerp(table[second], weight) for table in tables]
