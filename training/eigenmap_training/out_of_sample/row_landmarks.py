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
# A wider kernel averages more landmarks: labels transfer better, and fewer neighbours are kept.
_LABEL_SCALE = 1.5


def fit_row_interpolator(
    embedding: Tensor, neighbors: NDArray[np.integer], rows: NDArray[np.intp]
) -> Interpolator:
    """The landmarks are `rows` of the sample. `embedding` and `neighbors` cover all of it."""
    n, k = len(embedding), min(neighbors.shape[1], LOCAL_SCALE_ROWS)
    queries = rows[:: 1 + len(rows) // _SAMPLE_ROWS]
    on_map, local_scale = _map_neighbors(embedding, queries)
    kept = (neighbors[queries, :k, None] == to_numpy(on_map)[:, None]).any(2).mean()
    power = np.interp(-kept, np.negative(_KEPT_SHARES), [0, _MAX_HUB_POWER])
    degrees = np.bincount(neighbors[:, :k].ravel(), minlength=n)[rows] / k
    priors = to_tensor((degrees + _DEGREE_SMOOTHING) ** -power, embedding.device)
    return Interpolator(embedding[rows], local_scale, priors=priors if power else None)


def fit_label_interpolator(
    embedding: Tensor, rows: NDArray[np.intp], classes: NDArray[np.intp] | None
) -> Interpolator:
    """For a map that is used to transfer labels. Hubs are typical rows, and keep their weight."""
    local_scale = _map_neighbors(embedding, rows[:: 1 + len(rows) // _SAMPLE_ROWS])[1]
    numbers = None if classes is None else to_tensor(classes[rows], embedding.device).int()
    return Interpolator(embedding[rows], _LABEL_SCALE * local_scale, classes=numbers)


def _map_neighbors(embedding: Tensor, queries: NDArray[np.intp]) -> tuple[Tensor, float]:
    """The nearest rows of the `queries` on the map, and the map's local scale."""
    n = len(embedding)
    on_map = nearest(embedding[queries], embedding, min(n, LOCAL_SCALE_ROWS + 1))[:, 1:]
    closest = embedding[on_map[:, : 2 + n // 10]] - embedding[queries, None]
    return on_map, median_scale(torch.quantile(closest.norm(dim=2), 0.5, dim=1), embedding)
