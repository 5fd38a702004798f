"""The distance from the landmarks that few ordinary new rows exceed."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.extending.landmarks import Landmarks
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.graphs.scan import nearest
from eigenmap_training.running.job import Job, array

# Letting the held rows in afterwards brings this down to about one row in a hundred.
_NOVEL_SHARE = 0.012
# The distances of narrow rows have a long tail, and so their fade is longer.
_LEAST_FADE = 0.3
_FADE_PER_TAIL = 3.0
# Axes that favour their own rows by more than this share of a distance make those rows no guide.
_MOST_FAVOUR = 0.25
# A table is a series if this share of its rows have their nearest neighbour this few lines away.
_SERIES_SHARE = 0.2
_SERIES_LINES = 3
_LEAST_SERIES_ROWS = 200
# In a series, the landmarks within this share of the table before and after a row are hidden.
_RECENT_SHARE = 1 / 40
_SERIES_TRIAL_ROWS = 1000


class Threshold(NamedTuple):
    distance: float
    """That of novelty 1."""
    fade: float
    """How much further novelty rises before hardly any ordinary row is left."""


def find_threshold(
    landmarks: Landmarks, cloud: Cloud, held: NDArray[np.bool_], own_rows: Tensor, job: Job
) -> Threshold:
    """Judged by the `held` rows. `own_rows` are those that are landmarks themselves, if any are."""
    common, rare = _quantiles(_of_unseen_rows(landmarks, cloud, held, own_rows, job))
    if _is_series(cloud):
        job.note(
            "the rows look like a series, each close to the one before, so novelty is calibrated "
            "for rows of other times. If new rows will fall between these, shuffle the table."
        )
        common, rare = map(max, (common, rare), _quantiles(_of_other_times(landmarks, cloud, job)))
    return Threshold(rare, max(_LEAST_FADE, _FADE_PER_TAIL * (1 - common / rare)))


def _of_unseen_rows(
    landmarks: Landmarks, cloud: Cloud, held: NDArray[np.bool_], own_rows: Tensor, job: Job
) -> Tensor:
    """A small table holds too few rows back to find a rare distance, so its landmarks help out,
    each with its distance to the next.
    """
    left_over, new = cloud.left_over[:, 0], job.tensor(np.flatnonzero(held))
    of_new = landmarks.squared_distances(cloud.scores[new]) + left_over[new]
    # The axes were fitted to the landmarks, which therefore leave less over than new rows do.
    favour = (left_over[new].mean() - left_over[own_rows].mean()).nan_to_num().clamp(min=0)
    if favour > _MOST_FAVOUR * of_new.mean():
        return of_new
    to_next = landmarks.squared_distances(cloud.scores[own_rows], rank=1)
    return torch.cat([of_new, to_next + left_over[own_rows] + favour])


def _is_series(cloud: Cloud) -> bool:
    if len(cloud) < _LEAST_SERIES_ROWS:
        return False
    lines_away = np.abs(cloud.neighbours.indices[:, 0] - np.arange(len(cloud)))
    return bool(np.mean(lines_away[cloud.is_original] <= _SERIES_LINES) > _SERIES_SHARE)


def _of_other_times(landmarks: Landmarks, cloud: Cloud, job: Job) -> Tensor:
    """A row held out of a series still has its predecessor beside it, and a later row has not."""
    rows = job.tensor(job.sample(len(cloud), _SERIES_TRIAL_ROWS))
    times = nearest(landmarks.centres, cloud.scores, 1)[:, 0]
    distances = torch.cdist(cloud.scores[rows].double(), landmarks.centres.double())
    distances[(rows[:, None] - times).abs() <= _RECENT_SHARE * len(cloud)] = torch.inf
    return distances.amin(1).square().nan_to_num(posinf=0) + cloud.left_over[rows, 0]


def _quantiles(squared: Tensor) -> tuple[float, float]:
    """The distances that one row in ten, and a novel row, exceed."""
    common, rare = np.quantile(array(squared), [0.9, 1 - _NOVEL_SHARE]).clip(1e-24) ** 0.5
    return float(common), float(rare)
