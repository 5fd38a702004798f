"""The `graph` solver: solve the whole graph's eigenproblem, and regress on the eigenvectors."""

from functools import partial

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from eigenmap.spectrum import Spectrum, eigenpairs
from eigenmap_training.neighbors.brute_force import sampled_spacings
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.spectral.eigensolver import solve
from eigenmap_training.spectral.network import SpectralNetwork

# The network gets this many steps times the square root of the number of rows, within the bounds.
_STEPS_PER_ROOT = 3.3
_MIN_STEPS, _MAX_STEPS = 100, 400
# Input noise, as a share of the median distance between nearest neighbours. It makes the network
# generalise around each row, which matters most in many dimensions.
_INPUT_NOISE = 0.4
_SPACING_ROWS = 100
# The targets are orthonormal, so an output that needs more gain than this was not learned.
_MAX_GAIN = 8.0


def graph_spectrum(
    W: sp.csr_array, n_modes: int, laplacian: str, device: torch.device, progress: Progress
) -> Spectrum:
    """The eigenpairs of W's Laplacian, as one stage of a fit."""
    solver = partial(solve, device=device)
    arrays = progress.cached(
        "eigenvectors", lambda: vars(eigenpairs(W, n_modes, laplacian, solver))
    )
    n_components = int(arrays["n_connected_components"])
    return Spectrum(arrays["values"], arrays["vectors"], arrays["mass"], n_components)


def regress_eigenvectors(pca: Tensor, spectrum: Spectrum, progress: Progress) -> SpectralNetwork:
    """Train a network from the rows' `pca` coordinates to their eigenvectors."""
    rng = progress.rng
    network = SpectralNetwork(pca, len(spectrum.values), rng)
    features, targets = network.features(pca), to_tensor(spectrum.vectors, pca.device)
    n_steps = int(np.clip(_STEPS_PER_ROOT * len(pca) ** 0.5, _MIN_STEPS, _MAX_STEPS))
    noise = 0.0
    if len(pca) >= _SPACING_ROWS:
        noise = _INPUT_NOISE * float(sampled_spacings(features, _SPACING_ROWS, rng).median())
    network.mlp.regress(features, targets, n_steps, "spectral network", rng, progress, noise)
    network.separate(pca, spectrum, _MAX_GAIN)
    return network
