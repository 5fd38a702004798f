"""The training sample, with a hold-out for calibration and for measuring quality."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eigenmap_training.affinity.sample import GraphBuilder, TrainingSample
from eigenmap_training.novelty.duplicates import MIN_COPY_SHARE, near_duplicates
from eigenmap_training.novelty.series import is_series
from eigenmap_training.preprocessing.table import TrainingTable
from eigenmap_training.runtime.sampling import subsample

# A series is cross-validated in few, long blocks, so that little of one lies next to another.
N_SERIES_BLOCKS = 5
_HOLD_OUT_SHARE = 0.1
_MAX_HOLD_OUT_ROWS = 2000

FitBuilder = Callable[[TrainingTable, NDArray[np.intp], list[str]], GraphBuilder]
"""Fits the projection to some rows of a table, and appends its notes to the list."""


@dataclass(frozen=True)
class SampleSplit:
    """`is_held_out` marks the rows of `sample` that the principal axes were fitted without.

    `series` is whether the hold-out is in blocks. For dependent rows it is, even under
    `series=False`.
    """

    sample: TrainingSample
    is_held_out: NDArray[np.bool_]
    series: bool


def split_sample(
    table: TrainingTable,
    indices: NDArray[np.intp],
    series: bool | str,
    fit_builder: FitBuilder,
    rng: np.random.Generator,
    notes: list[str],
) -> SampleSplit:
    """Project the rows `indices`, and hold some out. `series` is the setting of that name.

    Near-duplicates are found after the projection. If there are many, the split is repeated on one
    row of each group, so that no held-out row has a copy among the others.
    """

    def attempt(
        table: TrainingTable, rows: NDArray[np.intp], distinct: NDArray[np.intp], notes: list[str]
    ) -> SampleSplit:
        resolved = series is True or is_series(table)
        held_out = _hold_out(distinct, resolved, rng)
        train = np.setdiff1d(distinct, held_out, assume_unique=True)
        sample = fit_builder(table, train, notes).build(rows)
        is_held_out = np.isin(sample.indices, held_out) & sample.is_unique
        # At least two landmarks must remain.
        is_held_out &= np.count_nonzero(sample.is_unique & ~is_held_out) >= 2
        return SampleSplit(sample, is_held_out, resolved)

    split = attempt(table, indices, indices, notes)
    sample = split.sample
    # A graph of the user's own has edges for every row, so none can be left out.
    is_copy = None if sample.has_precomputed_graph else near_duplicates(sample, rng)
    distinct = sample.indices[sample.is_unique if is_copy is None else ~is_copy]
    if is_copy is not None:
        notes.append(
            f"{len(indices) - len(distinct):,} of {len(indices):,} rows are almost equal to an "
            "earlier row. The model was fitted to one row of each such group."
        )
        usable = np.setdiff1d(table.usable, np.setdiff1d(indices, distinct))
        split = attempt(replace(table, usable=usable), distinct, distinct, [])
    elif sample.residual.any() and len(distinct) < (1 - MIN_COPY_SHARE) * len(indices):
        split = attempt(table, indices, distinct, [])
    if split.series and series is not True:
        calibrated = "novelty and alarms are" if series else "novelty is"
        notes.append(
            f"the rows look like a series, each close to the one before, so {calibrated} "
            "calibrated for later rows. If new rows will fall between these, shuffle the table."
        )
    return split


def _hold_out(
    indices: NDArray[np.intp], series: bool, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Random rows or, for a series, the middle of each block."""
    size = min(_MAX_HOLD_OUT_ROWS, int(_HOLD_OUT_SHARE * len(indices)))
    if not series:
        return subsample(indices, size, rng)
    length = size // N_SERIES_BLOCKS
    blocks = np.array_split(indices, N_SERIES_BLOCKS)
    return np.concatenate([block[(len(block) - length) // 2 :][:length] for block in blocks])
