"""Move the training rows as free points until the map's neighbours are the graph's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.cores import usable_cores
from eigenmap.spectrum import normalising_factors
from eigenmap_training.forces import Floats, Forces
from eigenmap_training.job import Job

MAP_DEVIATION = 5.0
"""The standard deviation of a finished map's coordinates, about that of umap-learn's."""

_STEPS = 200
# Attraction starts this much stronger, which gathers each cluster in one piece, and then eases.
_EARLY_EXAGGERATION = 8.0
_EARLY_SHARE = 0.3
# The pull to the anchors. Stronger keeps more of the large distances, and fewer neighbours.
_SPRING = 0.1
_MOMENTUM = 0.85
_LONGEST_STEP = 5.0


class Descent:
    """Gradient descent with momentum, which moves `values` in place."""

    def __init__(self, values: Floats) -> None:
        self._values = values
        self._velocity, self._gains = np.zeros_like(values), np.ones_like(values)

    def step(self, gradient: Floats) -> None:
        # A coordinate that keeps going one way speeds up; one that overshoots slows down.
        is_steady = gradient * self._velocity < 0
        self._gains = np.where(is_steady, self._gains + 0.2, self._gains * 0.8).clip(0.05, 20)
        velocity = _MOMENTUM * self._velocity - self._gains * gradient
        self._velocity = velocity.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self._values += self._velocity


def principal_plane(scores: NDArray[np.float32], dimensions: int) -> Floats:
    """The leading principal components, signed by their skew; zeros where there are too few."""
    centred = scores - scores.mean(0)
    # Lengths are capped, so that a few outliers decide neither the axes nor the scale.
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    centred *= np.minimum(1, 2 * np.quantile(norms, 0.99) / np.maximum(norms, 1e-30))
    axes = np.linalg.eigh((centred.T @ centred).astype(float))[1][:, ::-1][:, :dimensions]
    plane = centred @ axes
    plane *= np.sign(normalising_factors(plane, np.ones(len(plane))))
    return _standardised(np.pad(plane, [(0, 0), (0, dimensions - plane.shape[1])]))


def spectral_start(anchors: Floats, spectral: NDArray[np.float32]) -> Floats:
    """The mix of eigenfunctions nearest to `anchors`: clusters start whole, facing their way."""
    smooth = spectral @ np.linalg.lstsq(spectral, anchors, rcond=1e-4)[0]
    # Pieces of the graph would start as single points, with nothing to unfold them by.
    return _standardised(_standardised(smooth) + 0.3 * anchors)


def lay_out(W: sp.csr_array, start: Floats, anchors: Floats, min_dist: float, job: Job) -> Floats:
    """Minimise KL(P, Q) over Y, [n, dimensions], plus a weak spring from each row to its anchor.

    P is W, normalised, and Q is 1 / (1 + |y_i - y_j|^(2 + 2 min_dist)), normalised. The flatter
    top that `min_dist` gives the kernel keeps near rows from piling up in specks.
    """
    count, steps = len(start), job.budget(_STEPS)
    Y = start + 1e-3 * job.rng.standard_normal(start.shape, np.float32)
    descent = Descent(Y)
    with ThreadPoolExecutor(usable_cores()) as threads:
        forces = Forces(W * (count / W.sum()), 1 + min_dist, threads)
        for step in job.track("layout", range(steps)):
            exaggeration = _EARLY_EXAGGERATION ** max(0, 1 - step / (steps * _EARLY_SHARE))
            pull, push = forces(Y)
            gradient = pull + (_SPRING * _stretch(Y, anchors) - count * push) / exaggeration
            descent.step(gradient)
    return MAP_DEVIATION * _standardised(Y)


def _stretch(Y: Floats, anchors: Floats) -> Floats:
    """The spring's gradient. The anchors grow with the map, and far rows are pulled no harder."""
    offsets = Y - anchors * np.float32(np.einsum("ij,ij", Y, anchors) / anchors.size)
    variance = np.einsum("ij,ij", Y, Y) / Y.size
    lengths = np.sqrt(np.einsum("ij,ij->i", offsets, offsets) + variance)
    return offsets / (lengths[:, None] * np.sqrt(variance))


def _standardised(Y: NDArray[np.floating]) -> Floats:
    centred = Y - Y.mean(0)
    return (centred / (centred.std() or 1)).astype(np.float32)
