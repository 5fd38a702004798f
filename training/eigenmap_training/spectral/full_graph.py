"""The `graph` solver: solve the whole graph's eigenproblem, and regress on the eigenvectors."""

import numpy as np
import scipy.sparse as sp
from torch import Tensor

from eigenmap.spectrum import Spectrum, eigenpairs, normalizing_factors
from eigenmap_training.neighbors.brute_force import sampled_spacings
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.spectral.eigensolver import solve
from eigenmap_training.spectral.network import Eigenfunctions, SpectralNetwork

# A table of up to `_SMALL_TABLE_ROWS` gets half of the steps.
_N_STEPS = 600
_SMALL_TABLE_ROWS = 2000
# Input noise, as a share of the median distance between nearest neighbours. It makes the network
# generalise around each row, which matters most in many dimensions.
_INPUT_NOISE = 0.4
_SPACING_ROWS = 100
# An eigenvector that differs only between equal rows is no function of the row, so the network
# learns 0 for it. Normalising that in full would leave nothing but rounding error.
_MAX_GAIN = 30.0


def solve_full_graph(
    pca: Tensor,
    W: sp.csr_array,
    n_modes: int,
    laplacian: str,
    rng: np.random.Generator,
    progress: Progress,
) -> Eigenfunctions:
    """Train a network from the rows' `pca` coordinates to the eigenvectors of W's Laplacian."""
    arrays = progress.cached("eigenvectors", lambda: vars(eigenpairs(W, n_modes, laplacian, solve)))
    n_components = int(arrays["n_connected_components"])
    spectrum = Spectrum(arrays["values"], arrays["vectors"], arrays["mass"], n_components)

    network = SpectralNetwork(pca, len(spectrum.values), rng)
    features, targets = network.features(pca), to_tensor(spectrum.vectors, pca.device)
    n_steps = _N_STEPS if len(pca) > _SMALL_TABLE_ROWS else _N_STEPS // 2
    noise = 0.0
    if len(pca) >= _SPACING_ROWS:
        noise = _INPUT_NOISE * float(sampled_spacings(features, _SPACING_ROWS, rng).median())
    network.mlp.regress(features, targets, n_steps, "spectral network", rng, progress, noise)

    # Only the scale is corrected: the targets already have the right signs.
    factors = np.abs(normalizing_factors(to_numpy(network.predict(pca)), spectrum.mass))
    network.mlp.fold_affine(to_tensor(factors.clip(max=_MAX_GAIN), pca.device).diag())
    return Eigenfunctions(network, spectrum.values, n_components, laplacian)
