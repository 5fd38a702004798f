"""A block eigensolver with an algebraic multigrid preconditioner, for graphs of large diameter."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from eigenmap.spectrum import Floats

# The weight of l1-Jacobi smoothing, which converges for any value under 2.
_DAMPING = 1.5
_COARSEST_ROWS = 300
_MAX_ITERATIONS = 100
# The solver stops once an iteration lowers no eigenvalue by this share.
_TOLERANCE = 2e-4


def solve_multigrid(L: sp.csr_array, null: sp.csr_array, k: int) -> tuple[Floats, Floats]:
    """An `eigenmap.spectrum.Solver`: Rayleigh-Ritz steps along the preconditioned residuals."""
    hierarchy = _Hierarchy(L, null)

    def precondition(block: Floats) -> Floats:
        result = hierarchy.v_cycle(block)
        result -= null @ (null.T @ result)
        return result

    # Extra vectors speed up the last wanted ones, and need not converge themselves.
    size = k + 3 + k // 5
    start = np.random.default_rng(0).standard_normal((L.shape[0], size))
    start = precondition(precondition(start - null @ (null.T @ start)))
    values, vectors = _ritz_pairs(L, start, size)
    del start
    for _ in range(_MAX_ITERATIONS):
        corrections = precondition(L @ vectors - vectors * values)
        corrections -= vectors @ (vectors.T @ corrections)
        previous = values
        values, vectors = _ritz_pairs(L, np.hstack([vectors, corrections]), size)
        if (previous - values < _TOLERANCE * values)[:k].all():
            break
    return values[:k], vectors[:, :k]


class _Hierarchy:
    """pyamg builds the levels. Its own cycle takes one vector at a time; this one takes a block."""

    def __init__(self, L: sp.csr_array, null: sp.csr_array) -> None:
        from pyamg import smoothed_aggregation_solver

        definite = (L + 1e-11 * L.diagonal().mean() * sp.eye_array(L.shape[0])).tocsr()
        definite.indices, definite.indptr = sp.safely_cast_index_arrays(definite, np.int32)
        self._levels = smoothed_aggregation_solver(
            definite,
            B=null.sum(axis=1)[:, None],
            # The default weighting would use NumPy's global random state.
            smooth=("jacobi", {"weighting": "local"}),
            improve_candidates=None,
            max_coarse=_COARSEST_ROWS,
        ).levels
        self._steps = [_DAMPING / abs(level.A).sum(axis=1).clip(1e-300) for level in self._levels]
        self._coarsest_inverse = scipy.linalg.pinvh(self._levels[-1].A.toarray())

    def v_cycle(self, B: Floats, depth: int = 0) -> Floats:
        """An approximation of L^-1 B."""
        if depth == len(self._levels) - 1:
            return self._coarsest_inverse @ B
        level, step = self._levels[depth], self._steps[depth].reshape(-1, 1)
        X = step * B
        X += level.P @ self.v_cycle(level.R @ (B - level.A @ X), depth + 1)
        X += step * (B - level.A @ X)
        return X


def _ritz_pairs(L: sp.csr_array, basis: Floats, k: int) -> tuple[Floats, Floats]:
    """The k smallest Ritz pairs in the span of `basis`, whose columns may be nearly dependent."""
    gram = basis.T @ basis
    norms = np.sqrt(gram.diagonal()).clip(1e-300)
    variances, axes = np.linalg.eigh(gram / np.outer(norms, norms))
    keep = variances >= min(1e-10, variances[-k])
    whitening = axes[:, keep] / np.sqrt(variances[keep].clip(1e-15)) / norms[:, None]
    values, rotation = np.linalg.eigh(whitening.T @ (basis.T @ (L @ basis)) @ whitening)
    return values[:k], basis @ (whitening @ rotation[:, :k])
