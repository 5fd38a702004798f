"""NUMAP as its paper has it: a network on the eigenfunctions, trained on UMAP's loss."""

import numpy as np
import scipy.sparse as sp
import torch
from scipy.optimize import curve_fit
from torch import Tensor

from eigenmap_training.job import Job
from eigenmap_training.map_network import MapNetwork
from eigenmap_training.modes import Eigenfunctions
from eigenmap_training.network import Network, one_thread
from eigenmap_training.surfaces import Round

_HIDDEN = (128, 128, 128)
_STEPS = 400
_EDGES_PER_STEP = 512
_NEGATIVES = 5
# The deviation of the first eigenfunctions where they start the map, in UMAP's units.
_START_DEVIATION = 4.0
# The radius of a sphere or a cylinder, in the same units.
_RADIUS = 3.0


class ResidualMap(MapNetwork):
    """scale * the first eigenfunctions + G, so that the map starts as the spectral embedding."""

    start: Tensor

    def __init__(self, network: Network, reads_inputs: bool, start: Tensor) -> None:
        super().__init__(network, reads_inputs)
        self.register_buffer("start", start)

    def forward(self, inputs: Tensor, spectral: Tensor) -> Tensor:
        return spectral @ self.start + super().forward(inputs, spectral)


def kernel_shape(min_dist: float) -> tuple[float, float]:
    """UMAP's a and b: 1 / (1 + a d^(2b)) is about 1 up to `min_dist`, then decays as exp(-d)."""
    d = np.linspace(0, 3, 300)
    wanted = np.exp(min_dist - d).clip(0, 1)
    a, b = curve_fit(lambda d, a, b: 1 / (1 + a * d ** (2 * b)), d, wanted)[0]
    return float(a), float(b)


def fit_paper_map(
    scores: Tensor,
    W: sp.csr_array,
    eigenfunctions: Eigenfunctions,
    dimensions: int,
    min_dist: float,
    surface: Round | None,
    job: Job,
) -> MapNetwork:
    """Minimise -log q on edges drawn by weight, and -log(1 - q) on random pairs."""
    modes, count = eigenfunctions.modes, len(eigenfunctions.values)
    inputs, spectral = modes.inputs(scores), modes.evaluate(scores)
    # Each piece uses up a mode that says nothing about what lies within the pieces.
    reads_inputs = eigenfunctions.pieces > 2
    network = Network([count + reads_inputs * inputs.shape[1], *_HIDDEN, dimensions], job)
    start = job.tensor(np.eye(count, dimensions) * (1 if surface else _START_DEVIATION))
    chart = ResidualMap(network, reads_inputs, start)
    edges, (a, b) = W.tocoo(), kernel_shape(min_dist)
    cumulative = np.cumsum(edges.data) / edges.data.sum()

    def odds(first: Tensor, second: Tensor) -> Tensor:
        """(1 - q) / q."""
        return a * ((first - second).square().sum(-1) + 1e-3) ** b

    def loss(step: int) -> Tensor:
        drawn = np.searchsorted(cumulative[:-1], job.rng.random(_EDGES_PER_STEP))
        rows = job.tensor(np.concatenate([edges.row[drawn], edges.col[drawn]]))
        places = chart(inputs[rows], spectral[rows])
        if surface is not None:
            places = _RADIUS * surface(places)["map"]
        heads, tails = places.chunk(2)
        # The other edges' tails are random rows already, and cost no further pass.
        strangers = torch.stack([tails.roll(shift, 0) for shift in range(1, _NEGATIVES + 1)])
        repulsion = (1 / odds(heads, strangers)).log1p().sum(0)
        return (odds(heads, tails).log1p() + repulsion).mean()

    with one_thread():
        network.minimise(loss, _STEPS, "map network", job)
    return chart
