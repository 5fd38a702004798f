"""The smallest eigenpairs of a sparse Laplacian, by a block solver that runs on a torch device.

It starts with Chebyshev-filtered subspace iteration (Zhou and Saad, 2007), whose cost grows with
the graph's diameter. Where that would be slow, multigrid-preconditioned steps take over.
"""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
import torch
from scipy.sparse.csgraph import reverse_cuthill_mckee
from torch import Tensor

from eigenmap.spectrum import Floats, solve_dense
from eigenmap_training.runtime.devices import CPU, to_numpy, to_sparse_tensor
from eigenmap_training.spectral.chebyshev import filter_degree, low_pass
from eigenmap_training.spectral.multigrid import Multigrid

_MAX_DENSE_ROWS = 400
# From this size, reducing the bandwidth pays for itself by keeping the products in the cache.
_MIN_REORDERED_ROWS = 50_000
# The gain of one filter. With more, float32 would lose the block's last vectors.
_FILTER_GAIN = 300.0
# Beyond this degree multigrid is quicker. Without pyamg, which has no wheel for Arm Linux, the
# filters go on up to the second limit.
_MULTIGRID_DEGREE = 150
_MAX_DEGREE = 3000
_MAX_ITERATIONS = 100
# The solver stops once an iteration lowers no eigenvalue by this share of itself, or of its gap to
# the block's last one. A filter leaves an error hundreds of times smaller, so it can stop sooner.
_FILTER_TOLERANCE = 0.03
_MULTIGRID_TOLERANCE = 2e-4


def solve(
    L: sp.csr_array, null: sp.csr_array, k: int, device: torch.device = CPU
) -> tuple[Floats, Floats]:
    """An `eigenmap.spectrum.Solver` for graphs of any size."""
    n = L.shape[0]
    if n <= max(_MAX_DENSE_ROWS, 8 * k + null.shape[1]):
        return solve_dense(L, null, k)
    if n < _MIN_REORDERED_ROWS:
        return _iterate(L, null, k, device)
    order = reverse_cuthill_mckee(L, symmetric_mode=True)
    values, vectors = _iterate(L[order][:, order], null[order], k, device)
    return values, vectors[np.argsort(order)]


def block_size(k: int) -> int:
    """Extra vectors speed up the last wanted ones, and need not converge themselves."""
    return -(-(k + 4 + k // 5) // 8) * 8


def _iterate(
    L: sp.csr_array, null: sp.csr_array, k: int, device: torch.device
) -> tuple[Floats, Floats]:
    # On this scale the eigenvalues lie between 0 and 1, and the entries fit in float32.
    bound = 2 * L.diagonal().max()
    L = L / bound
    block = _Subspace(L, null, k, device)
    if not _filter(block, to_sparse_tensor(L, device), can_hand_over=bool(find_spec("pyamg"))):
        _precondition(block, Multigrid(L, null, device))
    return bound * block.values[:k], to_numpy(block.vectors[:, :k])


class _Subspace:
    """A block of Ritz pairs of L, orthogonal to its null space, in float64. It starts at random."""

    def __init__(self, L: sp.csr_array, null: sp.csr_array, k: int, device: torch.device) -> None:
        self.L, self._null, self._null_transposed = (
            to_sparse_tensor(matrix, device, np.float64) for matrix in (L, null, null.T)
        )
        self._k, self._size = k, block_size(k)
        start = np.random.default_rng(0).random((L.shape[0], self._size), np.float32) - 0.5
        self.vectors = torch.as_tensor(start, device=device).double()
        self.values = np.ones(self._size)

    def deflate(self, block: Tensor) -> Tensor:
        """Remove the null space from `block`, in place."""
        return block.addmm_(self._null, self._null_transposed @ block, alpha=-1)

    def update(self, basis: Tensor) -> float:
        """A Rayleigh-Ritz step in `basis`. Returns the largest relative fall of a wanted value."""
        self.deflate(basis)
        gram, energy = to_numpy(torch.stack([basis.T @ basis, basis.T @ (self.L @ basis)]))
        # The columns may be nearly dependent.
        norms = np.sqrt(gram.diagonal()).clip(1e-150)
        variances, axes = np.linalg.eigh(gram / np.outer(norms, norms))
        keep = variances >= min(1e-10, variances[-self._size])
        whitening = axes[:, keep] / np.sqrt(variances[keep].clip(1e-15)) / norms[:, None]
        values, rotation = np.linalg.eigh(whitening.T @ energy @ whitening)
        previous, self.values = self.values, values[: self._size].clip(1e-17)
        self.vectors = basis @ basis.new_tensor(whitening @ rotation[:, : self._size])
        scale = (self.values[-1] - self.values).clip(0.01 * self.values, self.values)
        # A change under 1e-15 is rounding error.
        return float(((previous - self.values - 1e-15) / scale)[: self._k].max())


def _filter(block: _Subspace, L: Tensor, can_hand_over: bool) -> bool:
    """Filter the block with L in float32. Returns False to leave the rest to multigrid."""
    cutoff = 0.1
    for _ in range(_MAX_ITERATIONS):
        degree = filter_degree(cutoff, 1, _FILTER_GAIN)
        if degree > _MULTIGRID_DEGREE and can_hand_over:
            return False
        filtered = low_pass(L, block.vectors.float(), cutoff, 1, min(degree, _MAX_DEGREE))
        if block.update(filtered.double()) < _FILTER_TOLERANCE:
            break
        cutoff = float(block.values[-1].clip(1e-7, 0.9))
    return True


def _precondition(block: _Subspace, multigrid: Multigrid) -> None:
    """Rayleigh-Ritz steps along the preconditioned residuals."""
    for _ in range(_MAX_ITERATIONS):
        vectors = block.vectors
        residuals = torch.addmm(vectors * vectors.new_tensor(-block.values), block.L, vectors)
        corrections = block.deflate(multigrid.v_cycle(block.deflate(residuals)))
        corrections -= vectors @ (vectors.T @ corrections)
        if block.update(torch.hstack([vectors, corrections])) < _MULTIGRID_TOLERANCE:
            break
