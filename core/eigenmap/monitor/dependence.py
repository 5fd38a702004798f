"""How many consecutive rows of a window carry the information of one independent row."""

import numpy as np
from numpy.typing import NDArray

from eigenmap.scaling import squared_norms
from eigenmap.spectrum import Floats

# Rows are dependent if they are nearer to the row at a near lag than to that at the far one.
# Several near lags find sources that take turns, and a prime far lag avoids common periods.
_NEAR_LAGS, _FAR_LAG = (1, 2, 3, 4, 5), 11
# Independent rows are so half of the time. A change of population adds under 0.01 to that.
_MIN_NEARER_SHARE, _STANDARD_ERRORS = 0.55, 3.5
# Beyond the first lag, a correlation counts from this size; less may be noise.
_LAGS, _MIN_CORRELATION = (1, 2, 3, 4, 5, 16), 0.25
# A series is dependent even where one window does not show it, as under a slow cycle with noise.
_MIN_SERIES_TIME = 20.0


def correlation_time(spectral: NDArray[np.floating], variance: Floats, series: bool) -> float:
    """An estimate of the integrated autocorrelation time of consecutive rows: 1 or more.

    `variance` is that of each spectral coordinate of the training rows, and `series` says that
    those were a series.

    A sudden change of population also makes rows autocorrelated, but it must not count, or it
    would hide itself. The estimate is therefore 1 unless a sign test finds dependence at short
    lags. Otherwise it is that of an AR(1) series with the autocorrelation seen at one lag, for the
    lag and the coordinate that give the longest time.
    """
    x, longest = spectral.astype(np.float64), _MIN_SERIES_TIME if series else 1.0
    if len(x) < 2 * _LAGS[-1] or not (series or _is_dependent(x)):
        return min(longest, len(x))
    # A change of population inflates the window's variance, and not the training rows'.
    variance = np.minimum(x.var(axis=0), variance)
    x, variance = x[:, variance > 0], variance[variance > 0]
    for lag in _LAGS:
        r = np.max(1 - np.mean((x[lag:] - x[:-lag]) ** 2, axis=0) / (2 * variance), initial=0)
        if lag == 1 or r >= _MIN_CORRELATION:
            longest = max(longest, 1 + 2 * lag * r / max(1 - r, 1e-6))
    return float(min(longest, len(x)))


def _is_dependent(x: Floats) -> bool:
    n = len(x) - _FAR_LAG
    far = squared_norms(x[_FAR_LAG:] - x[:n])
    signs = max(np.sign(far - squared_norms(x[lag : n + lag] - x[:n])).mean() for lag in _NEAR_LAGS)
    return (1 + signs) / 2 > max(_MIN_NEARER_SHARE, 0.5 + _STANDARD_ERRORS * 0.5 / np.sqrt(n))
