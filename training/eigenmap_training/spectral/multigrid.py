"""An algebraic multigrid preconditioner, for graphs of large diameter."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import torch
from torch import Tensor

from eigenmap_training.runtime.devices import to_sparse_tensor

# The weight of l1-Jacobi smoothing, which converges for any value under 2.
_DAMPING = 1.5
_COARSEST_ROWS = 300


class Multigrid:
    """pyamg builds the levels on the host. The cycle runs on `device`, on a block of vectors."""

    def __init__(self, L: sp.csr_array, null: sp.csr_array, device: torch.device) -> None:
        from pyamg import smoothed_aggregation_solver

        definite = (L + 1e-11 * L.diagonal().mean() * sp.eye_array(L.shape[0])).tocsr()
        definite.indices, definite.indptr = sp.safely_cast_index_arrays(definite, np.int32)
        *levels, coarsest = smoothed_aggregation_solver(
            definite,
            B=null.sum(axis=1)[:, None],
            # The default weighting would use NumPy's global random state.
            smooth=("jacobi", {"weighting": "local"}),
            improve_candidates=None,
            max_coarse=_COARSEST_ROWS,
        ).levels
        self._operators = [
            [to_sparse_tensor(matrix, device, np.float64) for matrix in (each.A, each.R, each.P)]
            for each in levels
        ]
        steps = (_DAMPING / abs(level.A).sum(axis=1).clip(1e-300) for level in levels)
        self._steps = [torch.as_tensor(step.reshape(-1, 1), device=device) for step in steps]
        inverse = scipy.linalg.pinvh(coarsest.A.toarray())
        self._coarsest_inverse = torch.as_tensor(inverse, device=device)

    def v_cycle(self, B: Tensor, depth: int = 0) -> Tensor:
        """An approximation of L^-1 B."""
        if depth == len(self._operators):
            return self._coarsest_inverse @ B
        (A, restriction, prolongation), step = self._operators[depth], self._steps[depth]
        X = step * B
        coarse = self.v_cycle(restriction @ torch.addmm(B, A, X, alpha=-1), depth + 1)
        X.addmm_(prolongation, coarse)
        return X.addcmul_(step, torch.addmm(B, A, X, alpha=-1))
