"""The layout of MultiScale: embeddings Y = U P, where U holds more and more eigenvectors."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.spectrum import Spectrum, eigenpairs
from eigenmap_training.layout.base import Embedding, LayoutInput
from eigenmap_training.layout.forces import Floats32, Forces
from eigenmap_training.layout.gradient_descent import GradientDescent
from eigenmap_training.layout.umap_kernel import NEGATIVE_SAMPLE_RATE, find_ab_params
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.spectral.eigensolver import solve

_N_STEPS = 500
# The last stage's share of the steps. It optimises every row, so it converges more slowly.
_LAST_STAGE_SHARE = 0.4
_INITIAL_STD = 4.0
_NEW_MODE_STD = 1e-2
# The interpolator's robust mean uses all channels at once. Scaling the coarse stages by this lets
# the last stage dominate it. With much less, the fallback network would ignore them.
_COARSE_WEIGHT = 0.1


@dataclass(frozen=True)
class MultiScaleLayout:
    n_components: int
    n_stages: int
    max_modes: int
    spacing: str
    min_dist: float

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding:
        sample, all_modes = data.sample, len(data.sample) - 1
        last = min(self.max_modes, all_modes - 1)
        sizes = mode_schedule(self.n_components, last, self.n_stages - 1, self.spacing)
        if (n_stages := len(sizes) + 1) < self.n_stages:
            context.notes.append(
                f"there are too few rows for {self.n_stages} stages, so the map has {n_stages}."
            )
        with context.progress.stage("modes of the stages"):
            k = min(max(self.max_modes, len(data.eigenfunctions.values)), all_modes)
            laplacian, solver = data.eigenfunctions.laplacian, partial(solve, device=context.device)
            spectrum = eigenpairs(sample.spectral_affinity, k, laplacian, solver)
        W = sample.affinity("fuzzy")
        stages = self.optimize_stages(W, spectrum, sizes, context.rng, context.progress)
        details = {
            "stage_modes": [*sizes, all_modes],
            "reconstruction_error": reconstruction_errors(stages).tolist(),
            "spectral_response": spectral_response(spectrum, stages[:, -1]).tolist(),
        }
        space = StageSpace(n_stages, self.n_components, context.device)
        return Embedding(space.coordinates(stages), space, details)

    def optimize_stages(
        self,
        W: sp.csr_array,
        spectrum: Spectrum,
        sizes: list[int],
        rng: np.random.Generator,
        progress: Progress,
    ) -> Floats32:
        """Minimise UMAP's loss on W within each number of modes in `sizes`, then within all modes.

        Returns an array of shape (n, n_stages, n_components). Each stage starts from the previous
        one, and is scaled to the size of the last. All modes together span every centred
        embedding, so the last stage optimises the rows directly and needs no further eigenvectors.
        """
        U, (a, b) = spectrum.vectors.astype(np.float32), find_ab_params(self.min_dist)
        n, width, total_steps = len(U), self.n_components, progress.n_steps(_N_STEPS)
        last_steps = max(1, round(total_steps * _LAST_STAGE_SHARE))
        n_steps = max(1, (total_steps - last_steps) // max(1, len(sizes)))
        P = _INITIAL_STD * np.eye(min(width, U.shape[1]), width, dtype=np.float32)
        gradient, stages = cross_entropy_gradient(W, b), []

        def noise(n_rows: int) -> Floats32:
            return _NEW_MODE_STD * rng.standard_normal((n_rows, width), np.float32)

        for size in sizes:
            P = np.vstack([P, noise(size - len(P)) / size**0.5])
            basis, optimizer = np.ascontiguousarray(U[:, :size]), GradientDescent(P)
            for _ in progress.track(f"layout in {size:,} modes", range(n_steps)):
                optimizer.step(basis.T @ gradient(basis @ P) / n)
            stages.append(basis @ P)
        Y = U[:, : len(P)] @ P + noise(n)
        optimizer = GradientDescent(Y)
        for _ in progress.track("layout in all modes", range(last_steps)):
            optimizer.step(gradient(Y))
        Y -= spectrum.mass @ Y
        # The forces assume a = 1, which only changes the unit of length.
        norm = np.linalg.norm(Y) / np.float32(a ** (0.5 / b))
        return np.stack([each * (norm / np.linalg.norm(each)) for each in (*stages, Y)], axis=1)


class StageSpace(nn.Module):
    """Maps coordinates (n, n_stages * n_components) to `stages`, and to the last stage as `map`."""

    weights: Tensor

    def __init__(self, n_stages: int, n_components: int, device: torch.device) -> None:
        super().__init__()
        self._shape = (n_stages, n_components)
        self._weights = np.array([[_COARSE_WEIGHT]] * (n_stages - 1) + [[1]], np.float32)
        self.register_buffer("weights", to_tensor(self._weights, device))

    def coordinates(self, stages: Floats32) -> Floats32:
        """The inverse of `forward`."""
        return (stages * self._weights).reshape(len(stages), -1)

    def forward(self, coordinates: Tensor) -> dict[str, Tensor]:
        stages = coordinates.reshape(-1, *self._shape) / self.weights
        return {"map": stages[:, -1], "stages": stages}


def mode_schedule(first: int, last: int, count: int, spacing: str) -> list[int]:
    """Up to `count` strictly increasing numbers of modes, at least `first` and ending at `last`."""
    count = max(0, min(count, last - first + 1))
    if spacing == "log":
        sizes = np.geomspace(last, first, count)[::-1]
    else:
        sizes = last * np.arange(1, count + 1) / max(count, 1)
    return np.maximum(sizes.round(), first + np.arange(count)).astype(int).tolist()


def cross_entropy_gradient(W: sp.csr_array, b: float) -> Callable[[Floats32], Floats32]:
    """The gradient of -sum w log q - gamma sum log(1 - q), divided by 4b times W's mean degree.

    All pairs repel, and gamma gives them the same total weight as UMAP's negative samples.
    """
    n = W.shape[0]
    forces = Forces(W * (n / W.sum()), b, cross_entropy=True)
    steps = itertools.count()

    def gradient(Y: Floats32) -> Floats32:
        attraction, repulsion = forces(Y, next(steps))
        return attraction - NEGATIVE_SAMPLE_RATE / n * repulsion

    return gradient


def reconstruction_errors(stages: Floats32) -> NDArray[np.floating]:
    """|Y_last - Y| / |Y_last| for each stage Y."""
    squares = np.square(stages - stages[:, -1:], dtype=float).sum((0, 2))
    return np.sqrt(squares / np.square(stages[:, -1], dtype=float).sum())


def spectral_response(spectrum: Spectrum, Y: Floats32) -> NDArray[np.floating]:
    """For each mode, the norm of its row of P in Y = U P."""
    return np.linalg.norm(spectrum.vectors.T @ (spectrum.mass[:, None] * Y), axis=1)
