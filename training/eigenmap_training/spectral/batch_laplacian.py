"""One batch's Laplacian on the device, with the products that the minibatch solver needs."""

import math
import warnings

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from eigenmap.spectrum import component_labels, symmetric_form
from eigenmap_training.runtime.devices import to_tensor

# The Chebyshev filter's gain above its cut-off, if its degree is not capped.
_RIPPLE = 0.1
_MAX_DEGREE = 12


class BatchLaplacian:
    """The Laplacian L in its symmetric form, whose eigenvectors are orthogonal.

    Attributes
    ----------
    pca : Tensor of shape (n, n_pca_components)
    components : ndarray of shape (n,)
        Each row's connected component.
    weight : Tensor of shape (n, 1)
        The factor that converts the network's outputs to the symmetric form.
    spectral_bound : float
        An upper bound on the eigenvalues.
    """

    def __init__(self, pca: Tensor, W: sp.csr_array, laplacian: str) -> None:
        L, root = symmetric_form(W, laplacian)
        L.sort_indices()
        self.pca, self.components, device = pca, component_labels(W), pca.device
        self._trivial = to_tensor(root / np.linalg.norm(root), device)
        weight = np.ones_like(root) if laplacian == "symmetric" else root
        self.weight = to_tensor(weight / np.linalg.norm(weight), device)[:, None]
        self.spectral_bound = 2 * float(L.diagonal().max())
        indptr, indices, data = (to_tensor(a, device) for a in (L.indptr, L.indices, L.data))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            parts = indptr.int(), indices.int(), data
            self._L = torch.sparse_csr_tensor(*parts, L.shape, device=device)

    def mean(self, Y: Tensor) -> Tensor:
        """The constant whose removal makes Y orthogonal to the trivial eigenvector."""
        mass = self._trivial * self.weight[:, 0]
        return mass @ Y / mass.sum()

    def to_symmetric(self, Y: Tensor) -> Tensor:
        """The network's outputs Y in the symmetric form, without their trivial part."""
        return (Y - self.mean(Y)) * self.weight

    @torch.no_grad()
    def quadratic_forms(self, U: Tensor, cutoff: float) -> Tensor:
        """Z'LZ and Z'Z, stacked. Z is U filtered twice, since noise inflates the eigenvalues."""
        Z = self.low_pass(self.low_pass(U, cutoff), cutoff)
        return torch.stack([Z.double().T @ (self._L @ Z).double(), Z.double().T @ Z.double()])

    @torch.no_grad()
    def low_pass(self, U: Tensor, cutoff: float) -> Tensor:
        """p(L) U, for the Chebyshev polynomial p that is 1 at 0 and small above `cutoff`."""
        bound, needed = self.spectral_bound, math.acosh(1 / _RIPPLE) / 2
        share = min(max(cutoff / bound, (needed / _MAX_DEGREE) ** 2), 0.9)
        middle, radius = bound * (1 + share) / 2, bound * (1 - share) / 2
        degree = max(1, round(needed / share**0.5))
        previous, current = U, torch.addmm(U, self._L, U, beta=middle / radius, alpha=-1 / radius)
        for _ in range(degree - 1):
            new = torch.addmm(
                current, self._L, current, beta=2 * middle / radius, alpha=-2 / radius
            )
            previous, current = current, new.sub_(previous)
        return current / math.cosh(degree * math.acosh(middle / radius))
