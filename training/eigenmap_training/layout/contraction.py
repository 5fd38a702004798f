"""LaptSNE's penalty: the sum of the k smallest eigenvalues of the embedding's own Laplacian.

That is tr(V' L V), with L = I - D^-1/2 T D^-1/2, t_ij = 1 / (1 + |y_i - y_j|^2) off the diagonal,
and V the eigenvectors. It is 0 when the embedding has k disconnected clusters, so minimising it
contracts them. With V held fixed, the gradient is 4 sum_j w_ij t_ij^2 (y_i - y_j).

Both classes are called with Y and the repulsion at Y, and return the gradient times `weight`.
`guess`, of shape (n, k), starts the eigenvectors, and should be roughly constant on each cluster.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eigenmap_training.layout.forces import Floats32
from eigenmap_training.runtime.sampling import subsample

# The cost is quadratic in the batch size, and each cluster needs some tens of rows.
_BATCH_SIZE = 500
# The clusters change slowly, so one batch serves this many steps.
_STEPS_PER_BATCH = 4
# The eigenvectors are warm-started, so a few products with T are enough to update them.
_KRYLOV_BLOCKS = 3
# The largest share of a row's repulsion that a batch may cancel. Close to 1, the sampling noise is
# amplified, and the edge of a large map breaks into small clumps.
_MAX_CANCELED = 0.4


class ExactContraction:
    """Sums over all pairs of rows, and updates V at every step."""

    def __init__(self, guess: Floats32, weight: float) -> None:
        self._guess, self._weight = guess, weight

    def __call__(self, Y: Floats32, repulsion: Floats32) -> Floats32:
        T = _student_kernel(Y, np.zeros(len(Y), Y.dtype))
        np.fill_diagonal(T, 0)
        self._guess = _smallest_eigenvectors(T, self._guess)
        return self._weight * _gradient(_pair_weights(T, self._guess), T, Y)


class MinibatchContraction:
    """Estimates the sum from random batches, each row representing its Voronoi cell on the map.

    The weights are split as w_ij = w_ii + (w_ij - w_ii). The first part gives a multiple of the
    repulsion, which is known for every row. The second is 0 between close rows, so a batch
    estimates it with little variance. An estimate of the whole sum would be too noisy to use.
    """

    def __init__(self, guess: Floats32, weight: float, rng: np.random.Generator) -> None:
        self._guess, self._weight, self._rng, self._step = guess, weight, rng, 0

    def __call__(self, Y: Floats32, repulsion: Floats32) -> Floats32:
        if self._step % _STEPS_PER_BATCH == 0:
            self._draw_batch(Y)
        self._step += 1
        return self._repulsion_factor * repulsion + self._far_field

    def _draw_batch(self, Y: Floats32) -> None:
        nearest = KDTree(subsample(Y, _BATCH_SIZE, self._rng)).query(Y)[1]
        _, cell, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
        sizes = sizes.astype(Y.dtype)
        cell_mean = sp.csr_array((1 / sizes[cell], (cell, np.arange(len(Y)))))
        centers = cell_mean @ Y
        T = _student_kernel(centers, cell_mean @ np.square(Y - centers[cell]).sum(1))
        # The sum of t over all pairs of rows between two cells, or within one.
        totals = T * (np.outer(sizes, sizes) - np.diag(sizes))
        Z = _smallest_eigenvectors(totals, cell_mean @ self._guess)
        weights = _pair_weights(totals, Z)
        diagonal = weights.diagonal()[:, None]
        canceled = self._weight * totals.sum() * diagonal
        damping = 1 / np.maximum(1, canceled / _MAX_CANCELED)
        far_field = self._weight * _gradient((weights - diagonal) * sizes, T, centers)
        self._repulsion_factor = (4 * damping * canceled)[cell]
        self._far_field, self._guess = (damping * far_field)[cell], Z[cell]


def _student_kernel(Y: Floats32, variances: Floats32) -> Floats32:
    """T, of shape (n, n), between groups of rows with the centres Y and the given variances."""
    squares = np.square(Y).sum(1) + variances + 0.5
    one = np.ones_like(squares)
    T = np.column_stack([Y, squares, one]) @ np.column_stack([-2 * Y, one, squares]).T
    return np.reciprocal(np.maximum(T, 1, out=T), out=T)


def _smallest_eigenvectors(T: Floats32, guess: Floats32) -> Floats32:
    """Z = D^-1/2 V, for the smallest Ritz vectors V of L in the block Krylov space of `guess`."""
    root = np.sqrt(T.sum(1, keepdims=True))
    blocks = [root * guess]
    for _ in range(_KRYLOV_BLOCKS - 1):
        blocks.append(T @ (blocks[-1] / root) / root)
    basis = (np.linalg.qr(np.hstack(blocks).astype(float))[0] / root).astype(T.dtype)
    return basis @ np.linalg.eigh(basis.T @ (T @ basis))[1][:, -guess.shape[1] :]


def _pair_weights(T: Floats32, Z: Floats32) -> Floats32:
    """w_ij = z_i . z_j - (c_i + c_j) / 2, where c_i = z_i . (T Z)_i / d_i."""
    c = (Z * (T @ Z)).sum(1, keepdims=True) / T.sum(1, keepdims=True)
    one = np.ones_like(c)
    return np.hstack([Z, c, one]) @ np.hstack([Z, -one / 2, -c / 2]).T


def _gradient(weights: Floats32, T: Floats32, Y: Floats32) -> Floats32:
    """4 sum_j w_ij t_ij^2 (y_i - y_j). Overwrites `weights`."""
    weights *= T
    weights *= T
    return 4 * (weights.sum(1, keepdims=True) * Y - weights @ Y)
