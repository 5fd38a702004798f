"""Fitting the `Scaler`: the values that impute, shift and scale each column."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.metric import METRICS, UNSCALED_METRICS, Metric
from eigenmap.rows import Matrix, format_names
from eigenmap.scaling import Scaler, column_moments, row_norms
from eigenmap_training.preprocessing.categories import fit_categories
from eigenmap_training.preprocessing.counts import fit_counts, look_like_counts
from eigenmap_training.preprocessing.mixed_units import has_mixed_units
from eigenmap_training.preprocessing.table import TrainingTable

# Subtracting its mean makes a sparse row dense. This many values take 1 GB.
_MAX_CENTERED_CELLS = 2**28


@dataclass(frozen=True)
class ScalingConfig:
    """`scale` is "none", "standard" or "counts"."""

    metric: Metric = METRICS["euclidean"]
    scale: str = "none"
    impute: bool = False

    @property
    def standardize(self) -> bool:
        return self.scale == "standard"


def resolve_scaling(
    table: TrainingTable, metric: str, scale: str, missing: str, notes: list[str]
) -> ScalingConfig:
    """The settings of these names, checked against each other and with `auto` resolved."""
    if metric in UNSCALED_METRICS and scale not in ("none", "auto"):
        raise InputError(f'metric="{metric}" compares unscaled values: leave out scale="{scale}".')
    n, width = len(table.usable), len(table.columns)
    is_centered = METRICS[metric].centers and scale != "counts"
    if is_centered and width < 3:
        raise InputError(f'metric="{metric}" needs at least 3 columns; the table has {width}.')
    if is_centered and table.stays_sparse and n * width > _MAX_CENTERED_CELLS:
        raise InputError(
            f'metric="{metric}" makes sparse rows dense, and is limited to {_MAX_CENTERED_CELLS:,} '
            'values: use "cosine", which is nearly the same where most values are 0.'
        )
    if scale != "counts" and metric not in UNSCALED_METRICS:
        size = max(100, min(4000, 2**22 // width))
        # Not a random sample, so that `auto` gives the same model as the value that it resolves to.
        rows = table.take(table.usable[:: max(1, n // size)])
        if not METRICS[metric].normalizes and look_like_counts(rows):
            notes.append(
                "the rows look like raw counts, so the map may mostly show their totals. For "
                'genes use scale="counts" (--scale counts); for words, metric="hellinger".'
            )
        # Sparse data are counts or weights in one unit, and centring would make them dense.
        if scale == "auto" and not sp.issparse(table.matrix) and has_mixed_units(rows):
            scale = "standard"
    return ScalingConfig(METRICS[metric], "none" if scale == "auto" else scale, missing == "fill")


def fit_scaler(
    table: TrainingTable, indices: NDArray[np.intp], config: ScalingConfig, notes: list[str]
) -> Scaler:
    """Estimate the scaler from the rows `indices`."""
    rows, width, fill = table.take(indices), len(table.columns), None
    if config.impute:
        is_zero = sp.issparse(rows) or config.scale == "counts"
        fill = np.zeros(width, np.float32) if is_zero else _medians(rows, table.columns, notes)
    scaler = Scaler(fill, None, None, config.metric, missing_codes=table.missing_codes)
    rows = scaler.impute(rows, copy=False)
    if config.scale == "counts":
        return replace(scaler, counts=fit_counts(rows, notes))
    if config.metric.name == "hamming":
        categories = fit_categories(rows, table.columns)
        return replace(scaler, categories=categories, unit=width * (2 if categories else 1))
    if config.metric.name in UNSCALED_METRICS:
        return scaler
    return (_sparse_scaler if sp.issparse(rows) else _dense_scaler)(scaler, rows, config)


def _dense_scaler(scaler: Scaler, rows: Matrix, config: ScalingConfig) -> Scaler:
    normalizes = config.metric.normalizes
    if config.standardize:
        mean, std = rows.mean(0, np.float64), rows.std(0, np.float64)
        gain = 1 / np.where(np.ptp(rows, axis=0) > 0, std, np.maximum(np.abs(mean), 1))
        return replace(scaler, shift=mean.astype(np.float32), gain=_float32_gain(gain))
    subset = rows[:: max(1, len(rows) // 500)].astype(np.float64)
    shift = np.zeros(subset.shape[1]) if normalizes else np.median(subset, axis=0)
    radius = _median_nonzero(np.linalg.norm(subset - shift, axis=1))
    # Rows of moderate size near the origin are safe in float32 as they are, which saves a pass.
    if 1e-3 < radius < 1e5 and np.linalg.norm(shift) < 3 * radius:
        return scaler
    gain = _float32_gain(np.full(len(shift), 1 / radius))
    if normalizes:
        return replace(scaler, gain=gain)
    return replace(scaler, shift=shift.astype(np.float32), gain=gain, unit=float(gain[0]))


def _sparse_scaler(scaler: Scaler, rows: sp.csr_array, config: ScalingConfig) -> Scaler:
    """Keeps rows sparse: nothing is shifted."""
    if config.standardize:
        std = column_moments(rows)[1]
        gain = 1 / np.where(std > 0, std, 1)
    else:
        gain = np.full(rows.shape[1], 1 / _median_nonzero(row_norms(rows.astype(np.float64))))
    unit = 1.0 if config.standardize or config.metric.normalizes else float(gain[0])
    return replace(scaler, gain=_float32_gain(gain), unit=unit)


def _medians(rows: Matrix, columns: list[str], notes: list[str]) -> NDArray[np.float32]:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        medians = np.nanmedian(rows, axis=0)
    if empty := [columns[i] for i in np.flatnonzero(np.isnan(medians))]:
        notes.append(f"column {format_names(empty)} has almost no values, and is filled with 0.")
    return np.nan_to_num(medians)


def _median_nonzero(norms: NDArray[np.floating]) -> float:
    return float(np.median(norms[norms > 0])) if norms.any() else 1.0


def _float32_gain(gain: NDArray[np.floating]) -> NDArray[np.float32]:
    return gain.clip(1e-37, 1e37).astype(np.float32)
