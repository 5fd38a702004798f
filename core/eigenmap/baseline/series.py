"""Control charts for a multivariate series.

Three statistics are Mahalanobis distances, each with its own limit:

level
    of the row from the training mean (Hotelling's T), as a median of three rows;
innovation
    of the error of a VAR(1) forecast, as a median of three rows. It finds a jump that stays
    within the usual range, such as that of a daily cycle;
shift
    of the mean of ten rows. It finds a small lasting change.

Rows whose predecessors are unknown get a fourth: the level of the row alone.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eigenmap.spectrum import Floats

MEAN_ROWS = 10
"""No statistic depends on more rows than this."""

_MEDIAN_ROWS = 3
# Added to the variances of standardised columns. Less finds smaller breaks of a relation between
# columns, and raises more false alarms where a relation held in training by chance.
_RIDGE = 3e-3
# Shrinks the forecast towards the mean, as this many more training rows without memory would.
_FORECAST_PRIOR_ROWS = 20
_FOLDS = 5
# A limit lies above the 99th percentile by this many times its distance from the 90th. A higher
# percentile would be set by the incidents that real training data contain.
_TAIL_EXTRAPOLATION = 1.7


@dataclass(frozen=True)
class SeriesModel:
    """How a series of d columns ordinarily varies.

    Attributes
    ----------
    mean : ndarray of shape (d,)
    whitening : ndarray of shape (d, d)
        Maps centred rows to y, of unit covariance.
    transition, error_whitening : ndarray of shape (d, d)
        The innovation is (y[t] - y[t - 1] @ transition) @ error_whitening.
    limits : ndarray of shape (4,)
        Of the level, the innovation, the shift and the single row.
    """

    mean: Floats
    whitening: Floats
    transition: Floats
    error_whitening: Floats
    limits: Floats

    @classmethod
    def fit(cls, points: NDArray[np.floating]) -> Self:
        """The limits come from contiguous blocks of `points`, each held out in turn."""
        points = points.astype(np.float64)
        spread = points.std(axis=0)
        varies = spread > 1e-6 * np.abs(points).max(axis=0)
        spread = np.where(varies, spread, np.median(spread[varies]) if varies.any() else 1)
        held_out = []
        for block in np.array_split(np.arange(len(points)), min(_FOLDS, len(points))):
            used = np.ones(len(points), bool)
            used[block] = False
            held_out.append(cls._estimate(points, used, spread).statistics(points[block]))
        high, higher = np.quantile(np.concatenate(held_out), [0.9, 0.99], axis=0)
        # In whitened units, 1 is ordinary. The floor matters where the rows are mostly constant.
        limits = np.maximum(higher + _TAIL_EXTRAPOLATION * (higher - high), 1)
        return replace(cls._estimate(points, np.ones(len(points), bool), spread), limits=limits)

    def statistics(self, points: NDArray[np.floating]) -> Floats:
        """The (n, 4) statistics of consecutive `points`. Earlier rows count as the mean."""
        y = (points - self.mean) @ self.whitening
        level = np.linalg.norm(y, axis=1)
        errors = (y[1:] - y[:-1] @ self.transition) @ self.error_whitening
        innovation = np.r_[0, np.linalg.norm(errors, axis=1)]
        medians = np.sort(_trailing(np.c_[level, innovation], _MEDIAN_ROWS))[..., _MEDIAN_ROWS // 2]
        shift = np.linalg.norm(_trailing(y, MEAN_ROWS).mean(axis=-1), axis=1)
        return np.c_[medians, shift, level]

    @classmethod
    def _estimate(cls, points: Floats, used: NDArray[np.bool_], spread: Floats) -> Self:
        mean = points[used].mean(axis=0)
        z = (points - mean) / spread
        whitening = _whitening(z[used])
        y, pairs = z @ whitening, used[1:] & used[:-1]
        before, after = y[:-1][pairs], y[1:][pairs]
        gram = before.T @ before + _FORECAST_PRIOR_ROWS * np.eye(len(mean))
        transition = np.linalg.solve(gram, before.T @ after)
        # The ridge is in the units of standardised columns, so the errors are taken back to those.
        coloring = np.linalg.inv(whitening)
        error_whitening = coloring @ _whitening((after - before @ transition) @ coloring)
        return cls(mean, whitening / spread[:, None], transition, error_whitening, np.ones(4))


def _whitening(centered: Floats) -> Floats:
    variances, axes = np.linalg.eigh(centered.T @ centered / max(len(centered), 1))
    return axes / np.sqrt(variances.clip(0) + _RIDGE)


def _trailing(values: Floats, length: int) -> Floats:
    """(n, d) values to (n, d, length) windows that end at each row, padded with zeros."""
    return sliding_window_view(np.pad(values, ((length - 1, 0), (0, 0))), length, axis=0)
