"""Move the training rows as free points until the map's neighbours are the graph's."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.cores import usable_cores
from eigenmap_training.forces import Floats, Forces
from eigenmap_training.job import Job

_STEPS = 300
_EARLY_SHARE = 0.2
_EARLY_EXAGGERATION = 8.0
_LONGEST_STEP = 5.0
_SPRING = 0.0
_MOMENTUM = 0.85


def kernel_shape(min_dist: float) -> tuple[float, float]:
    """UMAP's a and b: 1 / (1 + a d^(2b)) is about 1 up to `min_dist`, then decays as exp(-d)."""
    from scipy.optimize import curve_fit

    d = np.linspace(0, 3, 300)
    a, b = curve_fit(lambda d, a, b: 1 / (1 + a * d ** (2 * b)), d, np.exp(min_dist - d).clip(0, 1))[0]
    return float(a), float(b)


def lay_out(W: sp.csr_array, start: NDArray[np.floating], b: float, exaggeration: float, job: Job) -> Floats:
    count = len(start)
    anchor = (start - start.mean(0)).astype(np.float32)
    anchor /= anchor.std()
    Y = anchor + 1e-3 * job.rng.standard_normal(start.shape, np.float32)
    velocity, gains = np.zeros_like(Y), np.ones_like(Y)
    steps = job.budget(_STEPS)
    with ThreadPoolExecutor(usable_cores()) as threads:
        forces = Forces(W * (count / W.sum()), b, threads)
        for step in job.track("layout", range(steps)):
            early = max(0.0, 1 - step / (steps * _EARLY_SHARE))
            strength = exaggeration * (_EARLY_EXAGGERATION / exaggeration) ** early
            pull, push = forces(Y)
            gradient = pull - push * np.float32(count / strength)
            if _SPRING:
                size = np.vdot(Y, anchor) / anchor.size
                off = Y - size * anchor
                gradient += np.float32(_SPRING / strength / Y.std()) * off / np.sqrt(np.square(off).sum(1, keepdims=True) / Y.var() + 1) / Y.std()
            gains = np.where(gradient * velocity < 0, gains + 0.2, gains * 0.8).clip(0.05, 20)
            velocity = _MOMENTUM * velocity - gains * gradient
            np.clip(velocity, -_LONGEST_STEP, _LONGEST_STEP, out=velocity)
            Y += velocity
    return Y - Y.mean(0)
