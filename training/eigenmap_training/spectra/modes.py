"""GrEASE: a network from a row's scores to the Laplacian's eigenfunctions at that row."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap.spectrum import Floats, Spectrum, eigenpairs, normalising_factors
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.graphs.scan import nearest
from eigenmap_training.networks.network import Network
from eigenmap_training.running.job import Job, array
from eigenmap_training.spectra.eigensolver import solve

# The root mean square length of the network's input. Longer bends it sooner, and overfits.
_INPUT_LENGTH = 3.0
_HIDDEN = (128, 128, 128)
_STEPS = 600
_FEW_ROWS = 2000
# Training rows are shaken by this share of their spacing, so that the network learns the region
# round each. That helps most on wide rows, which lie far apart.
_BLUR = 0.4
_TRIAL_ROWS = 100


class Modes(nn.Module):
    """scores [n, components] -> eigenfunctions [n, count]."""

    def __init__(self, scores: Tensor, count: int, job: Job) -> None:
        super().__init__()
        norms = np.linalg.norm(array(scores), axis=1)
        # Outliers set neither the scale nor the bound, past which the network sees no change.
        usual = norms.clip(max=5 * np.quantile(norms, 0.99) or None)
        self.gain = _INPUT_LENGTH / float(np.sqrt(np.mean(np.square(usual, dtype=float))) or 1)
        self.bound = 1.5 * self.gain * float(usual.max())
        hidden = [max(width, 4 * count) for width in _HIDDEN]
        self.network = Network([scores.shape[1], *hidden, count], job)

    def inputs(self, scores: Tensor) -> Tensor:
        return (scores * self.gain).clamp(-self.bound, self.bound)

    def forward(self, scores: Tensor) -> Tensor:
        return self.network(self.inputs(scores))

    def evaluate(self, scores: Tensor) -> Tensor:
        return self.network.evaluate(self.inputs(scores))


@dataclass(frozen=True)
class Eigenfunctions:
    """What either solver finds. `pieces` counts the graph's connected parts."""

    modes: Modes
    values: Floats
    pieces: int
    laplacian: str
    estimated: bool = False

    @property
    def diffuses(self) -> bool:
        """Only a random walk has diffusion coordinates."""
        return self.laplacian == "random_walk"


def solve_graph(cloud: Cloud, count: int, laplacian: str, job: Job) -> Eigenfunctions:
    """Solve the whole graph's eigenproblem, then teach the network the eigenvectors."""
    W = cloud.spectral_graph
    found = job.remember("eigenvectors", lambda: vars(eigenpairs(W, count, laplacian, solve)))
    spectrum = Spectrum(found["values"], found["vectors"], found["mass"], int(found["n_connected_components"]))
    modes = _regress(cloud.scores, spectrum, job)
    return Eigenfunctions(modes, spectrum.values, spectrum.pieces, laplacian)


def _regress(scores: Tensor, spectrum: Spectrum, job: Job) -> Modes:
    modes = Modes(scores, len(spectrum.values), job)
    inputs, targets = modes.inputs(scores), job.tensor(spectrum.vectors)
    steps = _STEPS if len(scores) > _FEW_ROWS else _STEPS // 2
    blur = _BLUR * _spacing(inputs, job)
    modes.network.regress(inputs, targets, steps, "spectral network", job, blur)
    # The exact vectors have already settled each sign.
    sizes = np.abs(normalising_factors(array(modes.evaluate(scores)), spectrum.mass))
    modes.network.fold(torch.diag(job.tensor(sizes)))
    return modes


def _spacing(points: Tensor, job: Job) -> float:
    """The usual distance from a point to the next; 0 if there are too few to speak of one."""
    if len(points) < _TRIAL_ROWS:
        return 0
    some = points[job.tensor(job.sample(len(points), _TRIAL_ROWS))]
    return float((points[nearest(some, points, 2)[:, 1]] - some).norm(dim=1).median())
