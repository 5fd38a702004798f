"""One batch's Laplacian on the device, with the products that the minibatch solver needs."""

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from eigenmap.spectrum import symmetric_form
from eigenmap_training.runtime.devices import to_sparse_tensor, to_tensor
from eigenmap_training.spectral.chebyshev import filter_degree, low_pass

# The filter divides high frequencies by this.
_FILTER_GAIN = 10.0
# As a share of the spectral bound. It caps the degree at 12.
_MIN_CUTOFF = 1 / 64


class BatchLaplacian:
    """The Laplacian L in its symmetric form, whose eigenvectors are orthogonal.

    Attributes
    ----------
    pca : Tensor of shape (n, n_pca_components)
    weight : Tensor of shape (n, 1)
        The factor that converts the network's outputs to the symmetric form.
    spectral_bound : float
        An upper bound on the eigenvalues.
    """

    def __init__(self, pca: Tensor, W: sp.csr_array, laplacian: str) -> None:
        L, root = symmetric_form(W, laplacian)
        self.pca, device = pca, pca.device
        weight = np.ones_like(root) if laplacian == "symmetric" else root
        self.weight = to_tensor(weight / np.linalg.norm(weight), device)[:, None]
        self.spectral_bound = 2 * float(L.diagonal().max())
        self._mass = to_tensor(root * weight / (root @ weight), device)
        self._L = to_sparse_tensor(L, device)

    def to_symmetric(self, Y: Tensor) -> Tensor:
        """The network's outputs Y in the symmetric form, without their trivial part."""
        return (Y - self._mass @ Y) * self.weight

    @torch.no_grad()
    def quadratic_forms(self, U: Tensor, cutoff: float) -> Tensor:
        """Z'LZ and Z'Z, stacked. Z is U filtered twice, since noise inflates the eigenvalues."""
        Z = self.low_pass(self.low_pass(U, cutoff), cutoff)
        return torch.stack([Z.double().T @ (self._L @ Z).double(), Z.double().T @ Z.double()])

    @torch.no_grad()
    def low_pass(self, U: Tensor, cutoff: float) -> Tensor:
        """p(L) U, for the Chebyshev polynomial p that is 1 at 0 and small above `cutoff`."""
        bound = self.spectral_bound
        cutoff = min(max(cutoff, _MIN_CUTOFF * bound), 0.9 * bound)
        return low_pass(self._L, U, cutoff, bound, filter_degree(cutoff, bound, _FILTER_GAIN))
