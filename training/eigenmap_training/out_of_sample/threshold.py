"""Calibration of the distance from the landmarks that few ordinary new rows exceed."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.out_of_sample.landmarks import Landmarks
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import sample_indices

# The share of held-out rows beyond the threshold. Refitting on all rows lowers it to about 1%.
_TAIL_SHARE = 0.012
# The fade is wider where the distances have a long tail, as they do in few dimensions.
_MIN_FADE_WIDTH = 0.3
_FADE_PER_TAIL = 3.0
# Training rows are not used for calibration if their residuals are biased by more than this share
# of a squared distance.
_MAX_RESIDUAL_BIAS = 0.25
# A table is a series if this share of its rows have their nearest neighbour within this lag.
_SERIES_SHARE = 0.2
_SERIES_LAG = 3
_MIN_SERIES_ROWS = 200
# In a series, landmarks within this share of the table before or after a row are ignored.
_SERIES_GAP = 1 / 40
_SERIES_QUERIES = 1000


class Threshold(NamedTuple):
    """The threshold `distance`, and the relative width of the fade to the fallback network."""

    distance: float
    fade_width: float


def calibrate_threshold(
    landmarks: Landmarks,
    sample: TrainingSample,
    is_held_out: NDArray[np.bool_],
    landmark_rows: NDArray[np.intp],
    rng: np.random.Generator,
    notes: list[str],
) -> Threshold:
    """Calibrate on the held-out rows. `landmark_rows` are the rows that are landmarks, if any."""
    common, rare = _quantiles(_held_out_distances(landmarks, sample, is_held_out, landmark_rows))
    if _is_series(sample):
        notes.append(
            "the rows look like a series, each close to the one before, so novelty is calibrated "
            "for rows of other times. If new rows will fall between these, shuffle the table."
        )
        in_series = _quantiles(_series_distances(landmarks, sample, rng))
        common, rare = map(max, (common, rare), in_series)
    return Threshold(rare, max(_MIN_FADE_WIDTH, _FADE_PER_TAIL * (1 - common / rare)))


def _held_out_distances(
    landmarks: Landmarks,
    sample: TrainingSample,
    is_held_out: NDArray[np.bool_],
    landmark_rows: NDArray[np.intp],
) -> Tensor:
    """Squared distances of the held-out rows, and leave-one-out distances of the landmarks.

    A small table holds out too few rows to estimate a high quantile from those alone.
    """
    residual, held_out = sample.residual[:, 0], np.flatnonzero(is_held_out)
    distances = landmarks.squared_distances(sample.pca[held_out]) + residual[held_out]
    # The axes were fitted to the landmarks, which therefore have smaller residuals than new rows.
    bias = (residual[held_out].mean() - residual[landmark_rows].mean()).nan_to_num().clamp(min=0)
    if bias > _MAX_RESIDUAL_BIAS * distances.mean():
        return distances
    leave_one_out = landmarks.squared_distances(sample.pca[landmark_rows], rank=1)
    return torch.cat([distances, leave_one_out + residual[landmark_rows] + bias])


def _is_series(sample: TrainingSample) -> bool:
    if len(sample) < _MIN_SERIES_ROWS:
        return False
    lags = np.abs(sample.neighbors.indices[:, 0] - np.arange(len(sample)))
    return bool(np.mean(lags[sample.is_unique] <= _SERIES_LAG) > _SERIES_SHARE)


def _series_distances(
    landmarks: Landmarks, sample: TrainingSample, rng: np.random.Generator
) -> Tensor:
    """Squared distances to landmarks from other times, since a future row has no recent ones."""
    rows = to_tensor(sample_indices(len(sample), _SERIES_QUERIES, rng), sample.pca.device)
    times = nearest(landmarks.centers, sample.pca, 1)[:, 0]
    distances = torch.cdist(sample.pca[rows].double(), landmarks.centers.double())
    distances[(rows[:, None] - times).abs() <= _SERIES_GAP * len(sample)] = torch.inf
    return distances.amin(1).square().nan_to_num(posinf=0) + sample.residual[rows, 0]


def _quantiles(squared: Tensor) -> tuple[float, float]:
    """The distances that 10% and `_TAIL_SHARE` of the rows exceed."""
    common, rare = np.quantile(to_numpy(squared), [0.9, 1 - _TAIL_SHARE]).clip(1e-24) ** 0.5
    return float(common), float(rare)
