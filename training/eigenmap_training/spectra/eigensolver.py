"""The least eigenpairs of a sparse Laplacian, by whichever method suits the graph."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from eigenmap.spectrum import Floats, solve_dense
from eigenmap_training.spectra.multigrid import Multigrid

_DENSE_ROWS = 1000
# Lanczos needs steps in proportion to the graph's diameter. Multigrid takes few, dear ones.
_LANCZOS_HOPS = 60
_LANCZOS_RESTARTS = 100
# The residual allowed, relative to the eigenvalue. The value's own error is its square.
_TOLERANCE = 1e-3
# Multigrid stops once a step lowers no eigenvalue by this share.
_SETTLED = 2e-4
_MULTIGRID_STEPS = 100
_COARSEST_ROWS = 300


def solve(L: sp.csr_array, null: sp.csr_array, count: int) -> tuple[Floats, Floats]:
    """An `eigenmap.spectrum.Solver` for graphs of any size."""
    if L.shape[0] <= max(_DENSE_ROWS, 8 * count + null.shape[1]):
        return solve_dense(L, null, count)
    # With neighbours next to each other in memory, a large graph's products stay in the cache.
    order = reverse_cuthill_mckee(L, symmetric_mode=True)
    L, null, found = L[order][:, order], null[order], None
    if _hops_across(L, null) <= _LANCZOS_HOPS:
        with suppress(ArpackNoConvergence):
            found = _lanczos(L, null, count)
    values, vectors = found or _multigrid(L, null, count)
    return values, vectors[np.argsort(order)]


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
    """Rayleigh-Ritz steps along the residuals, which multigrid turns into corrections."""
    grid = Multigrid(L, null, _COARSEST_ROWS)

    def inverse(block: Floats) -> Floats:
        result = grid.solve(block)
        result -= null @ (null.T @ result)
        return result

    # Spare vectors speed up the last wanted ones, and need not converge themselves.
    size = count + 3 + count // 5
    start = np.random.default_rng(0).standard_normal((L.shape[0], size))
    values, vectors = _ritz_pairs(L, inverse(inverse(start - null @ (null.T @ start))), size)
    del start
    for _ in range(_MULTIGRID_STEPS):
        corrections = inverse(L @ vectors - vectors * values)
        corrections -= vectors @ (vectors.T @ corrections)
        before = values
        values, vectors = _ritz_pairs(L, np.hstack([vectors, corrections]), size)
        if (before - values < _SETTLED * values)[:count].all():
            break
    return values[:count], vectors[:, :count]


def _ritz_pairs(L: sp.csr_array, basis: Floats, count: int) -> tuple[Floats, Floats]:
    """The least pairs within the span of `basis`, whose columns may be all but dependent."""
    gram = basis.T @ basis
    lengths = np.sqrt(gram.diagonal()).clip(1e-300)
    sizes, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = sizes >= min(1e-10, sizes[-count])
    whitening = axes[:, kept] / np.sqrt(sizes[kept].clip(1e-15)) / lengths[:, None]
    values, turn = np.linalg.eigh(whitening.T @ (basis.T @ (L @ basis)) @ whitening)
    return values[:count], basis @ (whitening @ turn[:, :count])
