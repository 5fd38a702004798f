"""The least eigenpairs of a sparse Laplacian, by whichever method suits the graph."""

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, lobpcg

from eigenmap.spectrum import Floats, solve_dense

_DENSE_ROWS = 1000
# Lanczos needs steps in proportion to the graph's diameter. Multigrid takes few, dear ones.
_LANCZOS_HOPS = 60
_LANCZOS_RESTARTS = 100
# The residual allowed, relative to the eigenvalue. The value's own error is its square.
_TOLERANCE = 1e-3


def solve(L: sp.csr_array, null: sp.csr_array, count: int) -> tuple[Floats, Floats]:
    """An `eigenmap.spectrum.Solver` for graphs of any size."""
    if L.shape[0] <= max(_DENSE_ROWS, 8 * count + null.shape[1]):
        return solve_dense(L, null, count)
    if _hops_across(L, null) <= _LANCZOS_HOPS:
        try:
            return _lanczos(L, null, count)
        except ArpackNoConvergence:
            pass
    return _multigrid(L, null, count)


def _hops_across(L: sp.csr_array, null: sp.csr_array) -> float:
    """Between half the diameter of the largest piece and all of it."""
    edges = sp.csr_array((np.ones(L.nnz), L.indices, L.indptr), shape=L.shape)
    hops = dijkstra(edges, indices=int(np.argmin(null.indices)), unweighted=True)
    return hops[np.isfinite(hops)].max()


def _lanczos(L: sp.csr_array, null: sp.csr_array, count: int) -> tuple[Floats, Floats]:
    lift = 2 * L.diagonal().max() * null.T.tocsr()
    lifted = LinearOperator(L.shape, lambda x: L @ x + null @ (lift @ x), dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(L.shape[0])
    basis_size = 2 * count + 20
    return eigsh(
        lifted,
        count,
        which="SA",
        v0=start,
        ncv=basis_size,
        tol=_TOLERANCE,
        maxiter=_LANCZOS_RESTARTS,
    )


def _multigrid(L: sp.csr_array, null: sp.csr_array, count: int) -> tuple[Floats, Floats]:
    """LOBPCG, preconditioned by one cycle of algebraic multigrid."""
    from pyamg import smoothed_aggregation_solver

    definite = (L + 1e-9 * L.diagonal().mean() * sp.eye_array(L.shape[0])).tocsr()
    definite.indices, definite.indptr = sp.safely_cast_index_arrays(definite, np.int32)
    cycle = smoothed_aggregation_solver(
        definite,
        B=null.sum(axis=1)[:, None],
        # Local weights, since the default draws on NumPy's global random state.
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=200,
    ).aspreconditioner()

    def precondition(block: Floats) -> Floats:
        result = cycle @ (block - null @ (null.T @ block))
        return result - null @ (null.T @ result)

    # Spare vectors speed up the last wanted ones, and need not converge themselves.
    vectors = precondition(np.random.default_rng(0).standard_normal((L.shape[0], count + 2)))
    for _ in range(30):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            values, vectors = lobpcg(
                L, vectors, M=precondition, largest=False, tol=1e-12, maxiter=5
            )
        residuals = np.linalg.norm(L @ vectors - vectors * values, axis=0)
        if (residuals < 30 * _TOLERANCE * values)[:count].all():
            break
    return values[:count], vectors[:, :count]
