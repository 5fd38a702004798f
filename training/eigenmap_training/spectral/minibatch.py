"""The `minibatch` solver, after the GrEASE paper, which holds one batch's graph at a time.

The network first learns the span of the smallest eigenvectors from a Rayleigh quotient. That loss
is invariant to rotations, so a final Rayleigh-Ritz step separates the eigenvectors.
"""

import functools
import math
from contextlib import nullcontext

import numpy as np
import scipy.linalg
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.spectrum import Floats, component_contrasts, normalizing_factors
from eigenmap_training.affinity.sample import GraphBuilder
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.distributed import all_reduce, data_parallel
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.threads import intra_op_threads
from eigenmap_training.spectral.batch_laplacian import BatchLaplacian
from eigenmap_training.spectral.batches import BatchSampler
from eigenmap_training.spectral.network import Eigenfunctions, SpectralNetwork

_N_STEPS = 240
# Building a graph costs as much as many steps. Fewer steps for each batch average over more rows.
_STEPS_PER_BATCH = 12
# Extra outputs let the last wanted eigenvector converge even without a gap after it.
_EXTRA_MODES = 3
# From this batch size, a step is long enough to gain from several threads.
_MIN_THREADED_BATCH = 4096


def solve_minibatch(
    builder: GraphBuilder,
    batch_size: int,
    n_modes: int,
    laplacian: str,
    rng: np.random.Generator,
    progress: Progress,
) -> Eigenfunctions:
    batches = BatchSampler(builder, max(batch_size, 8 * n_modes), laplacian, rng)
    pca = batches.sample(rng).pca
    network = SpectralNetwork(pca, min(n_modes + _EXTRA_MODES, len(pca) - 1), rng)
    with data_parallel(network, pca.device) as replica:
        _learn_span(network, replica, batches, progress)
        with progress.stage("separation"):
            validation = batches.validation_batches()
            cutoff = _cutoff(network, validation[0])
            values, n_components = _separate(network, validation, n_modes, cutoff)
            if not batches.is_full_batch:
                halved = _ritz_pairs(network, batches.validation_batches(halved=True), cutoff)[0]
                values = batches.extrapolate(values, halved)
    values[: n_components - 1] = 0
    return Eigenfunctions(network, values, n_components, laplacian, estimated=True)


def _learn_span(
    network: SpectralNetwork, replica: nn.Module, batches: BatchSampler, progress: Progress
) -> None:
    """Maximise tr((U'U)^-1 U' p(L) U), where p is the batch's low-pass filter.

    The optimum is that of the paper's quotient tr((U'U)^-1 U'LU). That quotient penalises a little
    high-frequency noise much more than a wrong smooth vector, so it converges more slowly.
    """

    @functools.lru_cache(maxsize=1)
    def batch_and_cutoff(number: int) -> tuple[BatchLaplacian, float]:
        batch = batches.training_batch(number)
        return batch, _cutoff(network, batch)

    def loss(step: int) -> Tensor:
        batch, cutoff = batch_and_cutoff(step // _STEPS_PER_BATCH)
        U = batch.to_symmetric(replica(batch.pca))
        U, Z = U.double(), batch.low_pass(U, cutoff).double()
        # p(L) is symmetric, so this has the value and the gradient of U' p(L) U.
        filtered = U.T @ Z + Z.T @ (U - U.detach())
        filtered, gram = all_reduce(torch.stack([filtered, U.T @ U]))
        return -torch.linalg.solve(_regularized(gram), filtered).trace()

    with intra_op_threads() if batches.size >= _MIN_THREADED_BATCH else nullcontext():
        network.mlp.minimize(loss, _N_STEPS, "spectral network", progress, _STEPS_PER_BATCH)


def _cutoff(network: SpectralNetwork, batch: BatchLaplacian) -> float:
    """Twice the largest Ritz value, which bounds the wanted eigenvalues. It is refined once."""
    rough = _ritz_pairs(network, [batch], math.inf)[0][-1]
    return 2 * _ritz_pairs(network, [batch], 2 * rough)[0][-1]


def _separate(
    network: SpectralNetwork, batches: list[BatchLaplacian], n_modes: int, cutoff: float
) -> tuple[Floats, int]:
    """Rotate the outputs into eigenvectors. Returns their eigenvalues, and the component count."""
    values, rotation = _ritz_pairs(network, batches, cutoff)
    means = torch.stack([batch.mean(network.predict(batch.pca)) for batch in batches])
    mean = all_reduce(means.sum(0)) / all_reduce(means.new_tensor(len(means)))
    network.mlp.fold_affine(to_tensor(rotation[:, :n_modes], mean.device), mean)

    batch = min(batches, key=lambda batch: batch.components.max())
    n_components = int(batch.components.max()) + 1
    mass = to_numpy(batch.weight[:, 0]).astype(float) ** 2
    Y = to_numpy(network.predict(batch.pca)).astype(float)
    basis = np.diag(normalizing_factors(Y, mass))
    if null := min(n_components - 1, n_modes):
        basis[:null, :null] @= _rotation_to_contrasts((Y @ basis)[:, :null], batch.components, mass)
    network.mlp.fold_affine(to_tensor(basis * normalizing_factors(Y @ basis, mass), mean.device))
    return values[:n_modes], n_components


def _ritz_pairs(
    network: SpectralNetwork, batches: list[BatchLaplacian], cutoff: float
) -> tuple[Floats, Floats]:
    """The generalised eigenpairs of Y'LY and Y'DY, each summed over the batches of all ranks."""
    forms = [b.quadratic_forms(b.to_symmetric(network.predict(b.pca)), cutoff) for b in batches]
    energy, gram = all_reduce(torch.stack(forms).sum(0))
    # Regularising both sides gives a direction that the outputs lack the largest value, not 0.
    ridge = _regularized(gram) - gram
    energy = energy + batches[0].spectral_bound * ridge
    values, vectors = scipy.linalg.eigh(to_numpy(energy), to_numpy(gram + ridge))
    return np.maximum(values, np.finfo(float).eps), vectors


def _rotation_to_contrasts(Y: Floats, components: NDArray[np.intp], mass: Floats) -> Floats:
    """The rotation of the null vectors Y to the basis that the `graph` solver reports."""
    weights = np.bincount(components, mass).astype(float)
    target = component_contrasts(weights, Y.shape[1])[components]
    target *= normalizing_factors(target, mass)
    return scipy.linalg.orthogonal_procrustes(Y * mass[:, None], target)[0]


def _regularized(gram: Tensor) -> Tensor:
    scale = gram.trace() / len(gram) + 1e-30
    return gram + 1e-9 * scale * torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
