"""The parts of UMAP's loss that the parametric and multiscale layouts share."""

import numpy as np
from scipy.optimize import curve_fit

# The random pairs that repel for each edge that attracts.
NEGATIVE_SAMPLE_RATE = 5


def find_ab_params(min_dist: float) -> tuple[float, float]:
    """Fit 1 / (1 + a d^(2b)) to a curve that is 1 up to `min_dist`, then decays as exp(-d)."""
    d = np.linspace(0, 3, 300)
    target = np.exp(min_dist - d).clip(0, 1)
    a, b = curve_fit(lambda d, a, b: 1 / (1 + a * d ** (2 * b)), d, target)[0]
    return float(a), float(b)
