"""Deciding whether the rows of a table are a time series."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eigenmap.rows import dense_float32
from eigenmap_training.preprocessing.table import TrainingTable

# The test reads a few stretches of consecutive rows, and evenly spaced columns.
_N_STRETCHES = 8
_STRETCH_ROWS = 500
_MAX_COLUMNS = 128
_MIN_ROWS = 100
# A step of one row is compared with a step of this many.
_LAG = 4
# The share of short steps that are the smaller: 0.5 for independent rows, 0.65 for an AR(1)
# process with coefficient 0.7, and 0.72 for a random walk.
_MIN_SHARE = 0.65
# This share of the columns must pass. Many sensors read mostly noise.
_COLUMN_SHARE = 0.1
# A column that rises, or falls, in this share of its changes is a sort key or a counter.
_MONOTONE_SHARE = 0.85
# A table sorted into small classes: a tenth of its steps are at least this share of the distance
# between unrelated rows, and at least this many times the median step.
_JUMP_SHARE = 0.9
_JUMP_RATIO = 2.5


def is_series(table: TrainingTable) -> bool:
    """Whether rows are clearly closer to the next row than to a later one.

    This is a sign test for each column. Within the classes of a sorted table the order means
    nothing, so it fails the test, unless the classes have under ten rows each.
    """
    if len(table.usable) < _MIN_ROWS:
        return False
    windows = _windows(table)
    steps = windows[..., 1] - windows[..., 0]
    rises, falls = (steps > 0).sum(0), (steps < 0).sum(0)
    windows = windows[:, np.maximum(rises, falls) < _MONOTONE_SHARE * (rises + falls)]
    return bool(windows.size) and _short_step_share(windows) > _MIN_SHARE and not _jumps(windows)


def _windows(table: TrainingTable) -> NDArray[np.float64]:
    """Runs of consecutive rows, of shape (n_windows, n_columns, `_LAG` + 1)."""
    n, stride = len(table.usable), 1 + (len(table.columns) - 1) // _MAX_COLUMNS
    windows = [np.empty((0, len(table.columns[::stride]), _LAG + 1))]
    for part in np.array_split(table.usable, min(_N_STRETCHES, 1 + n // _STRETCH_ROWS)):
        rows = dense_float32(table.take(part[:_STRETCH_ROWS])[:, ::stride]).astype(float)
        # A row that was written several times in a run counts once.
        rows = rows[np.r_[True, (rows[1:] != rows[:-1]).any(1)]]
        if len(rows) > _LAG:
            windows.append(sliding_window_view(rows, _LAG + 1, axis=0))
    return np.concatenate(windows)


def _jumps(windows: NDArray[np.float64]) -> bool:
    """Whether the rows often jump to an unrelated place, and stay close in between."""
    rows, following = windows[..., 0], windows[..., 1]
    unrelated = np.random.default_rng(0).permutation(rows)
    steps, spans = (np.nan_to_num(np.abs(each - rows)) for each in (following, unrelated))
    weights = 1 / spans.mean(0).clip(1e-30)
    median, high = np.quantile(steps @ weights, [0.5, 0.9])
    return bool(high > max(_JUMP_SHARE * np.median(spans @ weights), _JUMP_RATIO * median))


def _short_step_share(windows: NDArray[np.float64]) -> float:
    """The share, less two standard errors, that `_COLUMN_SHARE` of the columns reach."""
    short, long = (np.abs(windows[..., lag] - windows[..., 0]) for lag in (1, _LAG))
    smaller, larger = (short < long).sum(0), (short > long).sum(0)
    counts = (smaller + larger).clip(1)
    return float(np.quantile(smaller / counts - counts**-0.5, 1 - _COLUMN_SHARE, method="lower"))
