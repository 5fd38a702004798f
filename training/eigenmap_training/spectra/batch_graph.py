"""One batch's Laplacian on the device, and the quadratic forms that the minibatch solver needs."""

import math
import warnings

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from eigenmap.spectrum import pieces_by_size, symmetric_form
from eigenmap_training.running.job import Job

# What `smooth` leaves of an eigenvector above its cut-off, at best and with the most products.
_RIPPLE = 0.1
_MOST_PRODUCTS = 12


class BatchGraph:
    """Works in the symmetric form, where eigenvectors are orthogonal: U = `weighted`(Y)."""

    def __init__(self, scores: Tensor, W: sp.csr_array, laplacian: str, job: Job) -> None:
        L, root = symmetric_form(W, laplacian)
        L.sort_indices()
        self.scores, self.piece = scores, pieces_by_size(W)
        self.trivial = job.tensor(root / np.linalg.norm(root))
        weight = np.ones_like(root) if laplacian == "symmetric" else root
        self.weight = job.tensor(weight / np.linalg.norm(weight))[:, None]
        self.top = 2 * float(L.diagonal().max())
        """No eigenvalue is larger."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            parts = (job.tensor(L.indptr).int(), job.tensor(L.indices).int(), job.tensor(L.data))
            self._L = torch.sparse_csr_tensor(*parts, L.shape, device=job.device)

    def mean(self, Y: Tensor) -> Tensor:
        """The constant whose removal from Y makes it orthogonal to the trivial eigenvector."""
        mass = self.trivial * self.weight[:, 0]
        return mass @ Y / mass.sum()

    def weighted(self, Y: Tensor) -> Tensor:
        return (Y - self.mean(Y)) * self.weight

    @torch.no_grad()
    def forms(self, U: Tensor, cut_off: float) -> Tensor:
        """Z'LZ and Z'Z, stacked, where Z is U less its roughness, which inflates eigenvalues."""
        Z = self.smooth(self.smooth(U, cut_off), cut_off)
        return torch.stack([Z.double().T @ (self._L @ Z).double(), Z.double().T @ Z.double()])

    @torch.no_grad()
    def smooth(self, U: Tensor, cut_off: float) -> Tensor:
        """p(L) U, for the Chebyshev polynomial that falls from 1 at 0 to little past `cut_off`."""
        needed = math.acosh(1 / _RIPPLE) / 2
        share = min(max(cut_off / self.top, (needed / _MOST_PRODUCTS) ** 2), 0.9)
        middle, radius = self.top * (1 + share) / 2, self.top * (1 - share) / 2
        products = max(1, round(needed / share**0.5))
        before, now = U, torch.addmm(U, self._L, U, beta=middle / radius, alpha=-1 / radius)
        for _ in range(products - 1):
            after = torch.addmm(now, self._L, now, beta=2 * middle / radius, alpha=-2 / radius)
            before, now = now, after.sub_(before)
        return now / math.cosh(products * math.acosh(middle / radius))
