"""NUMAP's G: a smooth function from a row's eigenfunctions to its place on the map."""

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap_training.networks.network import Network
from eigenmap_training.running.job import Job
from eigenmap_training.spectra.modes import Modes

_HIDDEN = (64, 64)
_STEPS = 150
_BLENDS = 4096


class MapNetwork(nn.Module):
    """(the spectral network's inputs, its outputs) -> places [n, channels].

    Eigenfunctions are flat within a cluster, which the inputs, if `reads_inputs`, tell apart.
    """

    def __init__(self, network: Network, reads_inputs: bool) -> None:
        super().__init__()
        self.network, self._reads_inputs = network, reads_inputs

    def forward(self, inputs: Tensor, spectral: Tensor) -> Tensor:
        return self.network(torch.cat([spectral, inputs], 1) if self._reads_inputs else spectral)


def blends(values: Tensor, job: Job) -> Tensor:
    """Points at random along the lines between random pairs of rows."""
    first, second = job.tensor(job.rng.integers(len(values), size=(2, _BLENDS)))
    share = job.tensor(job.rng.random((_BLENDS, 1), np.float32))
    return values[first].lerp(values[second], share)


def imitate(scores: Tensor, places: Tensor, modes: Modes, job: Job) -> MapNetwork:
    """The network that puts `scores` nearest to `places`."""
    features = torch.cat([modes.evaluate(scores), modes.inputs(scores)], 1)
    centre, size = places.mean(0), (places - places.mean(0)).std().clamp(min=1e-30)
    network = Network([features.shape[1], *_HIDDEN, places.shape[1]], job)
    network.regress(features, (places - centre) / size, _STEPS, "map network", job)
    network.fold(size.expand(len(centre)).diag(), -centre / size)
    return MapNetwork(network, reads_inputs=True)
