"""Fitting an `Interpolator` whose landmarks are the training rows themselves.

A neighbour embedding is rough at the scale of single rows, so Jacobians would add only noise.

In many dimensions a few rows, the hubs, are among the nearest neighbours of most others
(Radovanovic et al., 2010). A layout puts them at the centres of their clusters, and new rows would
follow them there. So where the map keeps few neighbours in any case, hubs get less weight.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.out_of_sample.interpolation import (
    LOCAL_SCALE_ROWS,
    Interpolator,
    median_scale,
)
from eigenmap_training.runtime.devices import to_numpy, to_tensor

_SAMPLE_ROWS = 1000
# A landmark's weight is divided by a power of its in-degree. The power grows from 0, for a map that
# keeps the first share of the training rows' neighbours, to its maximum at the second. A larger one
# spreads new rows more like the training rows, and keeps fewer of their neighbours.
_KEPT_SHARES = (0.5, 0.2)
_MAX_HUB_POWER = 1.5
_DEGREE_SMOOTHING = 1 / 3


def fit_row_interpolator(
    embedding: Tensor, neighbors: NDArray[np.integer], rows: NDArray[np.intp]
) -> Interpolator:
    """The landmarks are `rows` of the sample. `embedding` and `neighbors` cover all of it."""
    n, k = len(embedding), min(neighbors.shape[1], LOCAL_SCALE_ROWS)
    queries = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
    on_map = nearest(embedding[queries], embedding, min(n, LOCAL_SCALE_ROWS + 1))[:, 1:]
    closest = embedding[on_map[:, : 2 + n // 10]] - embedding[queries, None]
    local_scale = median_scale(torch.quantile(closest.norm(dim=2), 0.5, dim=1), embedding)

    kept = (neighbors[queries, :k, None] == to_numpy(on_map)[:, None]).any(2).mean()
    power = np.interp(-kept, np.negative(_KEPT_SHARES), [0, _MAX_HUB_POWER])
    degrees = np.bincount(neighbors[:, :k].ravel(), minlength=n)[rows] / k
    priors = to_tensor((degrees + _DEGREE_SMOOTHING) ** -power, embedding.device)
    return Interpolator(embedding[rows], local_scale, priors=priors if power else None)
