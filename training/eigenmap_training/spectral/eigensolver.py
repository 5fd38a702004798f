"""The smallest eigenpairs of a sparse Laplacian, by a dense, Lanczos or multigrid solver."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackNoConvergence

from eigenmap.spectrum import Floats, solve_dense, solve_lanczos
from eigenmap_training.spectral.multigrid import solve_multigrid

_MAX_DENSE_ROWS = 1000
# Lanczos needs iterations in proportion to the graph's diameter; multigrid needs few, costly ones.
_MAX_LANCZOS_HOPS = 60
_MAX_LANCZOS_RESTARTS = 100


def solve(L: sp.csr_array, null: sp.csr_array, k: int) -> tuple[Floats, Floats]:
    """An `eigenmap.spectrum.Solver` for graphs of any size."""
    if L.shape[0] <= max(_MAX_DENSE_ROWS, 8 * k + null.shape[1]):
        return solve_dense(L, null, k)
    # Reducing the bandwidth keeps a large graph's products in the cache.
    order = reverse_cuthill_mckee(L, symmetric_mode=True)
    L, null, result = L[order][:, order], null[order], None
    if _eccentricity(L, null) <= _MAX_LANCZOS_HOPS:
        with suppress(ArpackNoConvergence):
            result = solve_lanczos(L, null, k, max_restarts=_MAX_LANCZOS_RESTARTS)
    values, vectors = result or solve_multigrid(L, null, k)
    return values, vectors[np.argsort(order)]


def _eccentricity(L: sp.csr_array, null: sp.csr_array) -> float:
    """In hops, of one node of the largest component: at least half of its diameter."""
    edges = sp.csr_array((np.ones(L.nnz), L.indices, L.indptr), shape=L.shape)
    hops = dijkstra(edges, indices=int(np.argmin(null.indices)), unweighted=True)
    return hops[np.isfinite(hops)].max()
