"""Which rows the spectrum's graph joins, and how strongly."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from eigenmap.errors import InputError
from eigenmap.rows import Matrix

# More edges than this would take gigabytes, and such a graph is too coarse to be of use.
_MOST_BALL_EDGES = 10**8
_TRIAL_ROWS = 200
_TINY = 1e-30


@dataclass(frozen=True)
class GraphRule:
    """Rows are joined to `n_neighbors` others or, if there is a `radius`, to all within it."""

    n_neighbors: int
    kernel: str = "laplace"
    radius: float | None = None
    bandwidth: float | None = None
    alpha: float = 0.0

    def __post_init__(self) -> None:
        if self.bandwidth is not None and self.kernel != "heat":
            raise InputError(f"bandwidth belongs to kernel='heat'; {self.kernel!r} has none.")
        if self.radius is not None and self.kernel == "fuzzy":
            raise InputError("the fuzzy kernel is defined by a count of neighbours, not a radius.")

    def weights(self, lengths: sp.csr_array, unit: float) -> sp.csr_array:
        """W from the edges' symmetric `lengths`, in which the user's distance 1 is `unit`."""
        W = lengths.copy()
        if self.kernel == "connectivity":
            W.data[:] = 1
        elif self.kernel == "heat":
            squared = np.square(W.data / unit)
            W.data = np.exp(-squared / (self.bandwidth or max(squared.mean(), _TINY))).clip(_TINY)
        else:
            counts = np.diff(W.indptr)
            ranked = W.data[np.lexsort((W.data, np.repeat(np.arange(len(counts)), counts)))]
            first, size = np.repeat(W.indptr[:-1], counts), np.repeat(counts, counts)
            median = (ranked[first + size // 2] + ranked[first + (size - 1) // 2]) / 2
            W.data = np.exp((ranked[first] - W.data) / median).clip(_TINY)
            W = (W + W.T) / 2
        return W.tocsr()

    def renormalised(self, W: sp.csr_array) -> sp.csr_array:
        """D^-alpha W D^-alpha. At alpha = 1 it no longer matters how densely rows were sampled."""
        if not self.alpha:
            return W
        degree = W.sum(axis=1)
        factor = sp.diags_array(np.where(degree > 0, degree, 1) ** -self.alpha)
        return (factor @ W @ factor).tocsr()


def ball_lengths(points: Matrix, radius: float, cosine: bool) -> sp.csr_array:
    """The distance between each two `points` that are within `radius`; copies get a tiny one."""
    from sklearn.neighbors import NearestNeighbors

    count = points.shape[0]
    search = NearestNeighbors(radius=(2 * radius) ** 0.5 if cosine else radius).fit(points)
    trial = search.radius_neighbors_graph(points[:: 1 + count // _TRIAL_ROWS])
    if (each := trial.nnz / trial.shape[0]) * count > _MOST_BALL_EDGES:
        raise InputError(
            f"radius joins each row to about {each:,.0f} others, which passes the limit of "
            f"{_MOST_BALL_EDGES:,} edges: choose a smaller one."
        )
    lengths = sp.csr_array(search.radius_neighbors_graph(mode="distance"), dtype=np.float64)
    if not lengths.nnz:
        raise InputError("no two rows are within radius of each other: choose a larger one.")
    lengths.data = (lengths.data**2 / 2 if cosine else lengths.data).clip(_TINY)
    return lengths.maximum(lengths.T)
