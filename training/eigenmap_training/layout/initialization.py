"""Spectral initialisations, oriented by the principal components."""

import numpy as np
from numpy.typing import NDArray

from eigenmap_training.layout.forces import Floats32
from eigenmap_training.preprocessing.pca import rescale

# In the units of the layout's kernel: the initial length of an edge, and the bound on the initial
# distance between clusters, divided by sqrt(n). Larger values give wider gaps and smaller clusters.
_EDGE_LENGTH = 0.6
_MAX_SEPARATION = 0.7


def regression_weights(spectral: Floats32, targets: Floats32) -> Floats32:
    """The least-squares coefficients, of shape (n_modes, n_components), of `targets`."""
    return np.linalg.lstsq(spectral, targets, rcond=1e-4)[0]


def spectral_initialization(components: Floats32, spectral: Floats32) -> Floats32:
    """The combination of eigenvectors that is closest to the principal `components`.

    It keeps each cluster together, and gives the map the orientation of PCA.
    """
    smooth = spectral @ regression_weights(spectral, components)
    # Eigenvectors can be constant on a connected component, which would collapse to one point.
    return rescale(rescale(smooth) + 0.3 * components)


def cluster_separation(
    components: Floats32, spectral: Floats32, eigenvalues: NDArray[np.floating]
) -> Floats32:
    """An offset to the initialisation that moves weakly connected clusters apart.

    An eigenvector changes by about sqrt(2 eigenvalue) along an edge, and is scaled to make that
    change `_EDGE_LENGTH`. Repulsion decays too quickly with distance to open such gaps by itself.
    """
    max_scale = _MAX_SEPARATION * len(components) ** 0.5
    scales = (2 * eigenvalues / _EDGE_LENGTH**2 + max_scale**-2) ** -0.5
    weights = scales[:, None] * regression_weights(spectral, components)
    return (spectral @ weights).astype(np.float32)
