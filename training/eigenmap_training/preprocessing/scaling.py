"""Fitting the `Scaler`: the values that impute, shift and scale each column."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.rows import Matrix, format_names
from eigenmap.scaling import Scaler, row_norms
from eigenmap_training.preprocessing.mixed_units import has_mixed_units
from eigenmap_training.preprocessing.table import TrainingTable


@dataclass(frozen=True)
class ScalingConfig:
    cosine: bool = False
    standardize: bool = False
    impute: bool = False


def resolve_scale(scale: str, table: TrainingTable) -> str:
    """The setting `scale`, with `auto` replaced by `none` or `standard`."""
    if scale != "auto":
        return scale
    if sp.issparse(table.matrix):
        # Sparse data are counts or weights in one unit, and centring would make them dense.
        return "none"
    size = max(100, min(4000, 2**22 // len(table.columns)))
    # Not a random sample, so that `auto` gives the same model as the value that it resolves to.
    indices = table.usable[:: max(1, len(table.usable) // size)]
    return "standard" if has_mixed_units(table.take(indices)) else "none"


def fit_scaler(
    table: TrainingTable, indices: NDArray[np.intp], config: ScalingConfig, notes: list[str]
) -> Scaler:
    """Estimate the scaler from the rows `indices`."""
    rows = table.take(indices)
    if sp.issparse(rows):
        scaler = _sparse_scaler(rows, config)
    else:
        fill = _medians(rows, table.columns, notes) if config.impute else None
        scaler = _dense_scaler(rows, fill, config)
    return replace(scaler, missing_codes=table.missing_codes)


def _dense_scaler(rows: Matrix, fill: NDArray[np.float32] | None, config: ScalingConfig) -> Scaler:
    cosine = config.cosine
    rows = Scaler(fill, None, None, cosine).impute(rows, copy=False)
    if config.standardize:
        mean, std = rows.mean(0, np.float64), rows.std(0, np.float64)
        gain = 1 / np.where(np.ptp(rows, axis=0) > 0, std, np.maximum(np.abs(mean), 1))
        return Scaler(fill, mean.astype(np.float32), _float32_gain(gain), cosine)
    subset = rows[:: max(1, len(rows) // 500)].astype(np.float64)
    shift = np.zeros(subset.shape[1]) if cosine else np.median(subset, axis=0)
    radius = _median_nonzero(np.linalg.norm(subset - shift, axis=1))
    # Rows of moderate size near the origin are safe in float32 as they are, which saves a pass.
    if 1e-3 < radius < 1e5 and np.linalg.norm(shift) < 3 * radius:
        return Scaler(fill, None, None, cosine)
    gain = _float32_gain(np.full(len(shift), 1 / radius))
    if cosine:
        return Scaler(fill, None, gain, cosine)
    return Scaler(fill, shift.astype(np.float32), gain, cosine, float(gain[0]))


def _sparse_scaler(rows: sp.csr_array, config: ScalingConfig) -> Scaler:
    """Keeps rows sparse: nothing is shifted, and missing values become 0."""
    values = rows.astype(np.float64)
    np.nan_to_num(values.data, copy=False)
    if config.standardize:
        variance = values.multiply(values).mean(axis=0) - values.mean(axis=0) ** 2
        gain = np.where(variance > 0, variance, 1) ** -0.5
    else:
        gain = np.full(rows.shape[1], 1 / _median_nonzero(row_norms(values)))
    fill = np.zeros(rows.shape[1], np.float32) if config.impute else None
    unit = 1.0 if config.standardize or config.cosine else float(gain[0])
    return Scaler(fill, None, _float32_gain(gain), config.cosine, unit)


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
