"""GrEASE's own solver, which holds the graph of one batch at a time.

The network learns the span of the least eigenvectors by minimising a Rayleigh quotient. Any
rotation of them has the same loss, so a last step separates them.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.spectrum import Floats, contrasts, normalising_factors
from eigenmap_training.batch_graph import BatchGraph
from eigenmap_training.cloud import Survey
from eigenmap_training.job import Job, array
from eigenmap_training.modes import Eigenfunctions, Modes
from eigenmap_training.ranks import rank, replicated, summed

_STEPS = 240
# A graph costs as much as many steps. Renewing it sooner averages over more of the rows.
_STEPS_PER_BATCH = 12
_SEPARATION_BATCHES = 4
# Outputs beyond the wanted ones. With them, the last wanted need not be far below the next.
_SPARE_MODES = 3
# A batch's rows lie farther apart than the table's, so each takes fewer neighbours, down to this.
_LEAST_NEIGHBOURS = 8


@dataclass(frozen=True)
class _Batches:
    """Draws batches and builds their graphs."""

    survey: Survey
    size: int
    kernel: str
    laplacian: str

    @property
    def share(self) -> float:
        return self.size / len(self.survey.data.usable)

    def draw(self, halved: bool = False) -> BatchGraph:
        job = self.survey.job
        cloud = self.survey.cloud(self.survey.data.sample(self.size // (1 + halved), job))
        return BatchGraph(cloud.scores, cloud.graph(self.kernel), self.laplacian, job)


def solve_minibatch(
    survey: Survey, batch_size: int, count: int, kernel: str, laplacian: str, job: Job
) -> Eigenfunctions:
    rows = len(survey.data.usable)
    # A random batch keeps next to none of the edges of a graph that was not built for it.
    size = rows if survey.graph is not None else min(max(batch_size, 8 * count), rows)
    neighbours = survey.n_neighbors
    k = min(neighbours, max(_LEAST_NEIGHBOURS, round(neighbours * size / rows)))
    first = survey.cloud(survey.data.sample(size, job))
    modes = Modes(first.scores, min(count + _SPARE_MODES, len(first) - 1), job)
    del first
    # Each rank draws its own batches, while all else about the fit stays the same on every rank.
    own_job = Job(job.device, np.random.default_rng([job.rng.integers(2**31), rank()]))
    survey = dataclasses.replace(survey, n_neighbors=k, job=own_job)
    batches = _Batches(survey, size, kernel, laplacian)
    with replicated(modes, job.device) as replica:
        cut_off = _learn_span(modes, replica, batches, job)
        with job.stage("separation"):
            sample = [batches.draw() for _ in range(_SEPARATION_BATCHES if size < rows else 1)]
            values, pieces = separate(modes, sample, count, cut_off, job)
            if size < rows:
                values = _extrapolated(values, modes, batches, neighbours, cut_off)
    values[: pieces - 1] = 0
    return Eigenfunctions(modes, values, pieces, laplacian, estimated=True)


def _learn_span(modes: Modes, replica: nn.Module, batches: _Batches, job: Job) -> float:
    """Maximise tr((U'U)^-1 U' p(L) U). Returns the cut-off of p: an eigenvalue above all wanted.

    p falls, so the optimum is that of the plain quotient tr((U'U)^-1 U'LU). But the plain one
    punishes a little roughness far more than a wrong smooth vector, and converges slowly.
    """
    cut_off = math.inf

    def losses() -> Iterator[Tensor]:
        nonlocal cut_off
        batch = batches.draw()
        while True:
            cut_off = 2 * _ritz_pairs(modes, [batch], cut_off)[0][-1]
            for _ in range(_STEPS_PER_BATCH):
                U = batch.weighted(replica(batch.scores))
                U, Z = U.double(), batch.smooth(U, cut_off).double()
                # p(L) is symmetric, so this has the value and the gradient of U' p(L) U.
                kept = U.T @ Z + Z.T @ (U - U.detach())
                kept, gram = summed(torch.stack([kept, U.T @ U]))
                yield -torch.linalg.solve(_ridged(gram), kept).trace()
            if batches.share < 1:
                batch = batches.draw()

    modes.network.minimise(losses().__next__, _STEPS, "spectral network", job)
    return cut_off


def separate(
    modes: Modes, sample: list[BatchGraph], count: int, cut_off: float, job: Job
) -> tuple[Floats, int]:
    """Rotate the outputs into the `count` least eigenvectors; return their values and pieces."""
    values, rotation = _ritz_pairs(modes, sample, cut_off)
    means = summed(torch.stack([batch.mean(modes.evaluate(batch.scores)) for batch in sample]))
    batches = summed(means.new_tensor(len(sample)))
    modes.network.fold(job.tensor(rotation[:, :count]), means.sum(0) / batches)
    batch = min(sample, key=lambda batch: batch.piece.max())
    pieces, mass = int(batch.piece.max()) + 1, array(batch.weight[:, 0]).astype(float) ** 2
    Y = array(modes.evaluate(batch.scores)).astype(float)
    turn = np.diag(normalising_factors(Y, mass))
    if null := min(pieces - 1, count):
        turn[:null, :null] @= _towards_contrasts((Y @ turn)[:, :null], batch.piece, mass)
    modes.network.fold(job.tensor(turn * normalising_factors(Y @ turn, mass)))
    return values[:count], pieces


def _ritz_pairs(modes: Modes, sample: list[BatchGraph], cut_off: float) -> tuple[Floats, Floats]:
    """The generalised eigenpairs of the batches' summed forms, Y'LY and Y'DY."""
    forms = [batch.forms(batch.weighted(modes.evaluate(batch.scores)), cut_off) for batch in sample]
    rough, gram = summed(torch.stack(forms).sum(0))
    # A direction that the outputs lack must come last, not first as 0 / ridge would.
    ridge = _ridged(gram) - gram
    values, vectors = scipy.linalg.eigh(
        array(rough + min(cut_off, 1e3) * ridge), array(gram + ridge)
    )
    return np.maximum(values, np.finfo(float).eps), vectors


def _towards_contrasts(Y: Floats, piece: NDArray[np.intp], mass: Floats) -> Floats:
    """Any basis of the null vectors is right; this rotation gives the one that `graph` reports."""
    wanted = contrasts(np.bincount(piece, mass).astype(float), Y.shape[1])[piece]
    wanted *= normalising_factors(wanted, mass)
    return scipy.linalg.orthogonal_procrustes(Y * mass[:, None], wanted)[0]


def _extrapolated(
    values: Floats, modes: Modes, batches: _Batches, neighbours: int, cut_off: float
) -> Floats:
    """The whole graph's eigenvalues, from those of batches.

    An eigenvalue grows as a power of the share of the rows that each row is joined to. Batches of
    half the size, where that share is double, show the power.
    """
    halves = [batches.draw(halved=True) for _ in range(_SEPARATION_BATCHES)]
    doubling = (_ritz_pairs(modes, halves, cut_off)[0] / values).clip(1, 4)
    coarseness = batches.survey.n_neighbors / (neighbours * batches.share)
    return np.maximum.accumulate(values / doubling ** math.log2(coarseness))


def _ridged(gram: Tensor) -> Tensor:
    size = gram.trace() / len(gram) + 1e-30
    return gram + 1e-9 * size * torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
