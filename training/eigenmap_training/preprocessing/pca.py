"""Principal component analysis."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.rows import Matrix
from eigenmap.spectrum import normalizing_factors
from eigenmap_training.runtime.devices import to_tensor

# Up to this width, an eigendecomposition of the Gram matrix is faster than a randomised SVD.
_MAX_EXACT_COLUMNS = 1100


def principal_axes(
    points: Matrix, n_components: int, rng: np.random.Generator, device: torch.device
) -> Tensor:
    """The leading right singular vectors, of shape (n_features, at most n_components).

    `points` are not centred first, so that sparse ones stay sparse.
    """
    n, width = points.shape
    if isinstance(points, np.ndarray) and width <= min(_MAX_EXACT_COLUMNS, 4 * n):
        X = to_tensor(points, device)
        return torch.linalg.eigh((X.T @ X).double()).eigenvectors.flip(1)[:, :n_components].float()

    from sklearn.utils.extmath import randomized_svd

    seed = int(rng.integers(2**31))
    axes = randomized_svd(points, min(n_components, n, width), n_iter=4, random_state=seed)[2]
    return to_tensor(axes.T, device)


def leading_components(points: NDArray[np.float32], n_components: int) -> NDArray[np.float32]:
    """The first principal components, with positive skew and an overall standard deviation of 1.

    Columns beyond the width of `points` are 0.
    """
    centered = points - points.mean(0)
    # Clip the norms, so that a few outliers determine neither the axes nor the scale.
    norms = np.linalg.norm(centered, axis=1, keepdims=True)
    centered *= np.minimum(1, 2 * np.quantile(norms, 0.99) / np.maximum(norms, 1e-30))
    axes = np.linalg.eigh((centered.T @ centered).astype(float))[1][:, ::-1][:, :n_components]
    components = centered @ axes
    components *= np.sign(normalizing_factors(components, np.ones(len(components))))
    return rescale(np.pad(components, [(0, 0), (0, n_components - components.shape[1])]))


def rescale(Y: NDArray[np.floating], std: float = 1) -> NDArray[np.float32]:
    """Centre Y, and scale all of its columns by one factor to the standard deviation `std`."""
    centered = Y - Y.mean(0)
    return (std * centered / (centered.std() or 1)).astype(np.float32)
