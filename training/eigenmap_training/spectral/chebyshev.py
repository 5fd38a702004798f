"""A Chebyshev polynomial of a sparse Laplacian, as a low-pass filter."""

import math

import torch
from torch import Tensor


def filter_degree(cutoff: float, bound: float, gain: float) -> int:
    """The degree at which `low_pass` divides all eigenvalues above `cutoff` by about `gain`."""
    return max(1, round(math.acosh(gain) / math.acosh((bound + cutoff) / (bound - cutoff))))


def low_pass(L: Tensor, U: Tensor, cutoff: float, bound: float, degree: int) -> Tensor:
    """p(L) U, for the polynomial p with p(0) = 1 that is smallest from `cutoff` to `bound`."""
    middle, radius = (bound + cutoff) / 2, (bound - cutoff) / 2
    previous, current = U.clone(), torch.addmm(U, L, U, beta=middle / radius, alpha=-1 / radius)
    for _ in range(degree - 1):
        previous.addmm_(L, current, beta=-1, alpha=-2 / radius)
        previous, current = current, previous.add_(current, alpha=2 * middle / radius)
    return current.div_(math.cosh(degree * math.acosh(middle / radius)))
