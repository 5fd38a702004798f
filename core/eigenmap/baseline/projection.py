"""Linear reductions of scaled rows that approximately preserve Euclidean distances."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.rows import Matrix, dense_float32
from eigenmap.scaling import squared_norms

N_COMPONENTS = 64

FINE_SKETCH_WIDTH = 1024
"""Keeps distances to within about 2%, which telling groups of wide rows apart needs."""

# Keeps the distance between two wide rows to within about 6%.
_SKETCH_WIDTH = 128
# Wider rows are sketched before the PCA, which bounds the stored components to 256 kB.
_MAX_PCA_WIDTH = 2048
# Larger coordinates would overflow float32 when they are squared and summed.
_MAX_COORDINATE = 1e15
# Of the randomised SVD. More give nearly the same subspace, for more time.
_POWER_ITERATIONS, _OVERSAMPLING = 3, 32


def count_sketch(points: Matrix, width: int = _SKETCH_WIDTH) -> NDArray[np.float32]:
    """Dense points of at most `width` columns. Narrower points are kept as they are.

    Each column of wider points is added, with a random sign, to one column of the result. The
    seed is fixed, so sketches from different processes can be compared.
    """
    if points.shape[1] > width:
        points = points @ _sketch_matrix(points.shape[1], width)
    return np.nan_to_num(dense_float32(points)).clip(-_MAX_COORDINATE, _MAX_COORDINATE)


@dataclass(frozen=True)
class PrincipalComponents:
    """A projection onto at most 64 principal components, or the identity for narrow points.

    Attributes
    ----------
    mean : ndarray of shape (width,)
    components : ndarray of shape (width, 64), or None for the identity
    """

    mean: NDArray[np.float32]
    components: NDArray[np.float32] | None

    @classmethod
    def fit(cls, points: Matrix) -> Self:
        """By the randomised SVD of Halko, Martinsson and Tropp (2011)."""
        centered = count_sketch(points, _MAX_PCA_WIDTH)
        if centered.shape[1] <= N_COMPONENTS:
            return cls(np.zeros(centered.shape[1], np.float32), None)
        mean = centered.mean(axis=0)
        centered -= mean
        centered /= max(np.abs(centered).max(), np.finfo(np.float32).tiny)
        shape = len(mean), min(N_COMPONENTS + _OVERSAMPLING, len(mean))
        basis = np.random.default_rng(0).standard_normal(shape, np.float32)
        for _ in range(_POWER_ITERATIONS):
            basis = scipy.linalg.qr(centered.T @ (centered @ basis), mode="economic")[0]
        scores = (centered @ basis).astype(np.float64)
        rotation = np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :N_COMPONENTS]
        # Rounded as they will be stored, so that a saved model gives the same coordinates.
        return cls(mean, (basis @ rotation).astype(np.float16).astype(np.float32))

    def transform(self, points: Matrix) -> NDArray[np.float32]:
        """The (n, at most 64) coordinates of scaled `points`."""
        centered = count_sketch(points, _MAX_PCA_WIDTH) - self.mean
        return centered if self.components is None else centered @ self.components

    def residual(self, points: Matrix) -> NDArray[np.float32]:
        """The squared distance from each of the scaled `points` to the subspace."""
        centered = count_sketch(points, _MAX_PCA_WIDTH) - self.mean
        kept = centered if self.components is None else centered @ self.components
        return np.maximum(squared_norms(centered) - squared_norms(kept), 0)


@lru_cache(maxsize=16)
def _sketch_matrix(n_columns: int, width: int) -> sp.csr_array:
    # Saved models depend on this matrix. NumPy keeps only RandomState's numbers the same for ever.
    rng = np.random.RandomState(0)
    signs = rng.choice(np.array([-1, 1], np.float32), n_columns)
    return sp.csr_array((signs, (np.arange(n_columns), rng.permutation(n_columns) % width)))
