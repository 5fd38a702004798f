"""Algebraic multigrid on a graph: a stack of ever coarser copies of its Laplacian."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from eigenmap.spectrum import Floats

# Jacobi's step, over the sum of a row's sizes. Under 2 it never diverges.
_DAMPING = 1.5


class Multigrid:
    """pyamg builds the levels. Its own cycle takes one vector at a time, and this one a block."""

    def __init__(self, L: sp.csr_array, null: sp.csr_array, coarsest: int) -> None:
        from pyamg import smoothed_aggregation_solver

        definite = (L + 1e-11 * L.diagonal().mean() * sp.eye_array(L.shape[0])).tocsr()
        definite.indices, definite.indptr = sp.safely_cast_index_arrays(definite, np.int32)
        self._levels = smoothed_aggregation_solver(
            definite,
            B=null.sum(axis=1)[:, None],
            # Local weights, since the default draws on NumPy's global random state.
            smooth=("jacobi", {"weighting": "local"}),
            improve_candidates=None,
            max_coarse=coarsest,
        ).levels
        self._steps = [_DAMPING / abs(level.A).sum(axis=1).clip(1e-300) for level in self._levels]
        self._inverse = scipy.linalg.pinvh(self._levels[-1].A.toarray())

    def solve(self, B: Floats, depth: int = 0) -> Floats:
        """Roughly L^-1 B, by one V-cycle."""
        if depth == len(self._levels) - 1:
            return self._inverse @ B
        level, step = self._levels[depth], self._steps[depth].reshape(-1, 1)
        X = step * B
        X += level.P @ self.solve(level.R @ (B - level.A @ X), depth + 1)
        X += step * (B - level.A @ X)
        return X
