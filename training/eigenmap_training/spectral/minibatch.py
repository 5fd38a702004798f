"""The `minibatch` solver, after the GrEASE paper, which trains on one batch's graph at a time.

The network first learns the span of the smallest eigenvectors from a Rayleigh quotient. That loss
is invariant to rotations, so a final step separates the eigenvectors. The paper does so on batches.
We use the graph of the fit's bounded sample, whose eigenvalues are much closer to the table's.
"""

import functools
import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import scipy.linalg
import torch
from torch import Tensor, nn

from eigenmap.spectrum import Spectrum, symmetric_form
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.runtime.devices import to_numpy
from eigenmap_training.runtime.distributed import all_reduce, data_parallel
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.threads import intra_op_threads
from eigenmap_training.spectral.batch_laplacian import BatchLaplacian
from eigenmap_training.spectral.batches import BatchSampler
from eigenmap_training.spectral.full_graph import graph_spectrum
from eigenmap_training.spectral.network import Eigenfunctions, SpectralNetwork

_LEARNING_RATE = 0.01
_N_STEPS = 240
# Building a graph costs as much as many steps. Fewer steps for each batch average over more rows.
_STEPS_PER_BATCH = 12
# Extra outputs let the last wanted eigenvector converge even without a gap after it.
_EXTRA_MODES = 3
# The loss leaves the outputs' scales free. More gain than this would amplify float32's rounding.
_MAX_GAIN = 500.0
# From this batch size, a step is long enough to gain from several threads.
_MIN_THREADED_BATCH = 4096


def solve_minibatch(
    sample: TrainingSample,
    is_whole_table: bool,
    batch_size: int,
    n_modes: int,
    laplacian: str,
    rng: np.random.Generator,
    progress: Progress,
) -> Eigenfunctions:
    """Train on batches from all usable rows, of which `sample` may be only a part."""
    batches = BatchSampler(sample.builder, max(batch_size, 8 * n_modes), laplacian, rng)
    network = SpectralNetwork(sample.pca, min(n_modes + _EXTRA_MODES, len(sample) - 1), rng)
    with data_parallel(network, sample.pca.device) as replica:
        _learn_span(network, replica, batches, progress)

    def spectrum_of(rows: TrainingSample) -> Spectrum:
        W, quiet = rows.spectral_affinity, Progress()
        return graph_spectrum(W, min(n_modes, len(rows) - 1), laplacian, rows.pca.device, quiet)

    with progress.stage("separation"):
        if is_whole_table:
            spectrum = spectrum_of(sample)
        else:
            large = BatchSampler(sample.builder, max(batches.size, len(sample)), laplacian, rng)
            sample = large.sample(rng)
            spectrum, halved = spectrum_of(sample), spectrum_of(large.sample(rng, halved=True))
            spectrum = replace(spectrum, values=large.extrapolate(spectrum.values, halved.values))
        root = symmetric_form(sample.spectral_affinity, laplacian)[1]
        trivial = root if laplacian == "symmetric" else root**2
        network.separate(sample.pca, spectrum, _MAX_GAIN, trivial)
    n_components = spectrum.n_connected_components
    return Eigenfunctions(lambda: network, spectrum.values, n_components, laplacian, estimated=True)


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
        # Unlike `solve`, this does not wait for the device to report success.
        return -torch.linalg.solve_ex(_regularized(gram), filtered).result.trace()

    with intra_op_threads() if batches.size >= _MIN_THREADED_BATCH else nullcontext():
        n_steps, title = progress.n_steps(_N_STEPS), "spectral network"
        network.mlp.minimize(loss, n_steps, _LEARNING_RATE, title, progress, _STEPS_PER_BATCH)


def _cutoff(network: SpectralNetwork, batch: BatchLaplacian) -> float:
    """Twice the largest Ritz value, which bounds the wanted eigenvalues. It is refined once."""
    U, cutoff = batch.to_symmetric(network.predict(batch.pca)), math.inf
    for _ in range(2):
        energy, gram = all_reduce(batch.quadratic_forms(U, cutoff))
        # Regularising both sides gives a direction that the outputs lack the largest value, not 0.
        ridge = _regularized(gram) - gram
        energy = energy + batch.spectral_bound * ridge
        cutoff = 2 * scipy.linalg.eigvalsh(to_numpy(energy), to_numpy(gram + ridge))[-1]
    return cutoff


def _regularized(gram: Tensor) -> Tensor:
    scale = gram.trace() / len(gram) + 1e-30
    return gram + 1e-9 * scale * torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
