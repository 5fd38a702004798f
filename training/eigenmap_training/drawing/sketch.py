"""Lay out a few rows that stand for a large cloud, and carry their places to the rest."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.extending.landmarks import Landmarks
from eigenmap_training.extending.placement import fit_placement
from eigenmap_training.graphs.scan import k_means, nearest
from eigenmap_training.running.job import Job, array

_K_MEANS_ROUNDS = 3
_CHUNK_ROWS = 1024


def central_rows(scores: Tensor, count: int | None, job: Job) -> NDArray[np.intp]:
    """The rows nearest to `count` k-means centres; all rows, if there are no more than that."""
    if count is None or count >= len(scores):
        return np.arange(len(scores))
    return np.unique(array(nearest(k_means(scores, count, _K_MEANS_ROUNDS, job), scores, 1)))


def carried(
    scores: Tensor, rows: NDArray[np.intp], places: NDArray[np.float32], job: Job
) -> NDArray[np.float32]:
    """Places for all the `scores`, from the `places` of `rows`, as new rows get theirs."""
    if len(rows) == len(scores):
        return places
    known = scores[job.tensor(rows)]
    landmarks = Landmarks(known, job)
    placement = fit_placement(landmarks, known, job.tensor(places), job)
    return array(torch.cat([placement(landmarks(part)) for part in scores.split(_CHUNK_ROWS)]))
