"""The rule behind `scale="auto"`: whether a table's columns seem to be in different units.

Such a table needs standardising, or its widest column dominates every distance. Pixels, embeddings
and principal components must not be standardised, since that amplifies their noise.
"""

import numpy as np
from numpy.typing import NDArray

_SAMPLE_ROWS = 4_000
_SAMPLE_CELLS = 4_000_000
# From this width on, a few nearly constant columns (border pixels, dead units) are normal.
_WIDE = 32
# The largest standard deviation over the smallest. Iris, all in cm, has 4; house sensors have 13.
_NARROW_RATIO = 5.0
# In a wide table: the ninth decile of the columns' ranges over the first (pixels, genes and
# embeddings stay under 3), and the largest range over the median.
_DECILE_RATIO = 10.0
_LARGEST_RATIO = 50.0


def has_mixed_units(rows: NDArray[np.generic]) -> bool:
    """Decide from an evenly spaced sample of the rows, ignoring NaN and infinity."""
    if rows.size == 0:
        return False
    sample = _varying_sample(rows)
    if sample.shape[1] < 2 or _share_bounds(sample) or _are_principal_components(sample):
        return False
    if sample.shape[1] < _WIDE:
        deviations = np.nanstd(sample, axis=0)
        return bool(deviations.max() > _NARROW_RATIO * deviations.min())
    ranges = np.nanmax(sample, axis=0) - np.nanmin(sample, axis=0)
    low, median, high = np.quantile(ranges, [0.1, 0.5, 0.9])
    return bool(high > _DECILE_RATIO * low or ranges.max() > _LARGEST_RATIO * median)


def _varying_sample(rows: NDArray[np.generic]) -> NDArray[np.float64]:
    count = min(len(rows), _SAMPLE_ROWS, max(100, _SAMPLE_CELLS // rows.shape[1]))
    sample = rows[np.linspace(0, len(rows) - 1, count).astype(np.intp)].astype(np.float64)
    sample[np.isinf(sample)] = np.nan
    return sample[:, np.fmax.reduce(sample) > np.fmin.reduce(sample)]


def _share_bounds(sample: NDArray[np.float64]) -> bool:
    """Whether most columns share one minimum and one maximum, as pixels and ratings do."""
    lows, highs = np.nanmin(sample, axis=0), np.nanmax(sample, axis=0)
    return bool(np.mean((lows == lows.min()) & (highs == highs.max())) > 0.5)


def _are_principal_components(sample: NDArray[np.float64]) -> bool:
    """Whether the columns are roughly centred, and roughly in order of decreasing variance."""
    deviations = np.nanstd(sample, axis=0)
    centered = np.abs(np.nanmean(sample, axis=0)) < 0.25 * deviations
    falling = deviations[1:] < 1.25 * deviations[:-1]
    first_is_largest = deviations.max() < 1.25 * deviations[0]
    return bool(min(centered.mean(), falling.mean()) >= 0.8 and first_is_largest)
