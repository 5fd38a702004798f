"""Which columns make a row unusual: reconstruction-based contributions (Alcala and Qin, 2009).

The standardised training points are modelled as one Gaussian with the precision matrix P. For a
point z, the value of column j that the other columns predict is z_j - (Pz)_j / P_jj. Moving it
there lowers the squared Mahalanobis distance by (Pz)_j^2 / P_jj, which is the column's
contribution. A broken relation between columns therefore shows even when each is in its own range.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.rows import Matrix
from eigenmap.scaling import column_moments

# Added to every eigenvalue of the correlation matrix, so that exact relations stay finite.
_RIDGE = 1e-3
# The axes hold at most this many numbers, which keeps every axis of up to 256 columns.
_MAX_AXES_SIZE = 2**16
# With fewer rows for each axis, the weakest axes' variances would be underestimated.
_ROWS_PER_AXIS = 4
_MAX_EXACT_COLUMNS = 1024
# A column that is constant in training gets this share of the others' standard deviation.
_CONSTANT_COLUMN_SCALE = 0.1


@dataclass(frozen=True)
class GaussianModel:
    """Probabilistic PCA of the standardised points: a covariance of low rank plus `noise` times I.

    Attributes
    ----------
    mean, std : ndarray of shape (n_features,)
    axes : ndarray of shape (n_features, rank)
        The leading eigenvectors of the correlation matrix.
    variances : ndarray of shape (rank,)
        Their eigenvalues.
    noise : ndarray of shape ()
        The variance in every other direction.
    """

    mean: NDArray[np.float32]
    std: NDArray[np.float32]
    axes: NDArray[np.float32]
    variances: NDArray[np.float64]
    noise: NDArray[np.float64]

    @classmethod
    def fit(cls, points: Matrix) -> Self:
        """Estimate the model from dense or sparse scaled rows."""
        n, width = points.shape
        mean, std = column_moments(points)
        is_constant = std == 0
        typical = np.sqrt(np.mean(std[~is_constant] ** 2)) if std.any() else 1.0
        std[is_constant] = _CONSTANT_COLUMN_SCALE * typical
        rank = max(1, min(width, n // _ROWS_PER_AXIS, _MAX_AXES_SIZE // width))
        variances, axes = _leading_eigenpairs(points, mean, std, rank)
        remainder = max(0, np.count_nonzero(~is_constant) - variances.sum())
        noise = remainder / (width - rank) if rank < width else 0
        return cls(
            mean.astype(np.float32),
            std.astype(np.float32),
            axes.astype(np.float32),
            np.maximum(variances, noise) + _RIDGE,
            np.array(noise + _RIDGE),
        )

    def deviations(
        self, points: NDArray[np.floating], is_imputed: NDArray[np.bool_] | None = None
    ) -> tuple[NDArray, NDArray]:
        """Each value minus its expected value, and its contribution. Both have `points`' shape.

        Imputed values are expected jointly from the observed ones, and take all the contribution
        that they cause. An observed column is therefore never blamed for a missing one.
        """
        weighted_axes, diagonal = self._precision
        z = (points.astype(np.float64) - self.mean) / self.std
        gradient = (z - (z @ weighted_axes) @ weighted_axes.T) / self.noise
        deviations, contributions = gradient / diagonal, gradient**2 / diagonal
        if is_imputed is None:
            return deviations * self.std, contributions
        for row in np.flatnonzero(is_imputed.any(axis=1)):
            imputed = is_imputed[row]
            joint = self._solve(imputed, gradient[row, imputed])
            rest = gradient[row] + weighted_axes @ (joint @ weighted_axes[imputed]) / self.noise
            deviations[row], contributions[row] = rest / diagonal, rest**2 / diagonal
            deviations[row, imputed] = joint
            contributions[row, imputed] = np.maximum(joint * gradient[row, imputed], 0)
        return deviations * self.std, contributions

    def _solve(self, columns: NDArray[np.bool_], vector: NDArray) -> NDArray:
        """The inverse of P's block for `columns`, times `vector`, by the smaller linear system."""
        U = self._precision[0][columns]
        if len(U) <= U.shape[1]:
            return self.noise * np.linalg.solve(np.eye(len(U)) - U @ U.T, vector)
        inner = np.linalg.solve(np.eye(U.shape[1]) - U.T @ U, vector @ U)
        return self.noise * (vector + U @ inner)

    @cached_property
    def _precision(self) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
        """U such that P = (I - U U') / noise, and the diagonal of P."""
        weighted_axes = self.axes * np.sqrt(1 - self.noise / self.variances)
        return weighted_axes, (1 - np.square(weighted_axes).sum(1)) / self.noise


def _leading_eigenpairs(
    points: Matrix, mean: NDArray[np.float64], std: NDArray[np.float64], rank: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Of the correlation matrix: exactly for a narrow table, else by subspace iteration."""
    n, width = points.shape
    if width <= _MAX_EXACT_COLUMNS:
        z = ((points.toarray() if sp.issparse(points) else points) - mean) / std
        values, vectors = np.linalg.eigh(z.T @ z / n)
        return values[-rank:], vectors[:, -rank:]

    def pca_coordinates(basis: NDArray[np.floating]) -> NDArray[np.floating]:
        # Standardising the basis instead of the points keeps sparse points sparse.
        scaled = (basis / std[:, None]).astype(np.float32)
        return points @ scaled - (mean @ scaled).astype(np.float32)

    basis = np.random.default_rng(0).standard_normal((width, rank + 8))
    for _ in range(3):
        basis = np.linalg.qr(points.T @ pca_coordinates(basis) / std[:, None])[0]
    projected = pca_coordinates(basis).astype(np.float64)
    values, rotation = np.linalg.eigh(projected.T @ projected / n)
    return values[-rank:], basis @ rotation[:, -rank:]
