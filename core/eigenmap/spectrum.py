"""The smallest non-trivial eigenpairs of a graph Laplacian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh

LAPLACIANS = ("random_walk", "symmetric", "unnormalized")
# The residual relative to the eigenvalue, whose own error is about the square of this.
_LANCZOS_TOLERANCE = 1e-3

Floats: TypeAlias = NDArray[np.float64]
Solver: TypeAlias = Callable[[sp.csr_array, sp.csr_array, int], tuple[Floats, Floats]]
"""(L, an orthonormal basis of its null space, k) -> the k smallest other eigenpairs."""


@dataclass(frozen=True)
class Spectrum:
    """Eigenpairs of a graph Laplacian, without the trivial one.

    Attributes
    ----------
    values : ndarray of shape (k,)
        In ascending order.
    vectors : ndarray of shape (n, k)
        Orthonormal under the weights `mass`.
    mass : ndarray of shape (n,)
        Sums to 1. It is proportional to the degree for the random-walk Laplacian, else uniform.
    n_connected_components : int
    """

    values: Floats
    vectors: Floats
    mass: Floats
    n_connected_components: int


def solve_dense(L: sp.csr_array, null: sp.csr_array, k: int) -> tuple[Floats, Floats]:
    """An exact `Solver`, and the fastest one up to about a thousand rows."""
    # Shift the null space above the spectrum, which is bounded by twice the largest degree.
    deflated = (L + (3 * L.diagonal().max()) * (null @ null.T)).toarray()
    return scipy.linalg.eigh(deflated, subset_by_index=(0, k - 1))


def solve_lanczos(L: sp.csr_array, null: sp.csr_array, k: int) -> tuple[Floats, Floats]:
    """A `Solver` for sparse graphs, by ARPACK."""
    shift = 2 * L.diagonal().max() * null.T.tocsr()
    deflated = LinearOperator(L.shape, lambda x: L @ x + null @ (shift @ x), dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(L.shape[0])
    ncv = min(2 * k + 20, L.shape[0])
    return eigsh(deflated, k, which="SA", v0=start, ncv=ncv, tol=_LANCZOS_TOLERANCE)


def eigenpairs(
    W: sp.csr_array, k: int, laplacian: str = "random_walk", solve: Solver = solve_dense
) -> Spectrum:
    """The k eigenpairs after the trivial one, of D - W, D^-1/2 (D - W) D^-1/2 or D^-1 (D - W).

    A graph with c connected components has c - 1 further zero eigenvalues, for which a solver
    would return an arbitrary basis. This function returns `component_contrasts` for them.
    """
    L, root = symmetric_form(W, laplacian)
    weight = root**2
    labels = component_labels(W)
    n_components = int(labels.max()) + 1
    component_weight = np.bincount(labels, weight).astype(np.float64)

    values = np.zeros(min(k, n_components - 1))
    vectors = component_contrasts(component_weight, len(values))[labels]
    if k > len(values):
        entries = root / np.sqrt(component_weight)[labels]
        null = sp.csr_array((entries, (np.arange(len(labels)), labels)))
        found, basis = solve(L, null, k - len(values))
        # An exact 0 is reserved for disconnected graphs.
        values = np.concatenate([values, np.maximum(found, np.finfo(float).eps)])
        vectors = np.hstack([vectors, basis / root[:, None]])

    if laplacian == "symmetric":
        vectors, weight = vectors * root[:, None], np.ones_like(weight)
    mass = weight / weight.sum()
    return Spectrum(values, vectors * normalizing_factors(vectors, mass), mass, n_components)


def symmetric_form(W: sp.csr_array, laplacian: str) -> tuple[sp.csr_array, Floats]:
    """Return R^-1 (D - W) R^-1, which has the Laplacian's eigenvalues, and diag(R).

    R is D^1/2, or the identity for `unnormalized`. diag(R) is the trivial eigenvector.
    """
    degree = W.sum(axis=1)
    root = np.ones_like(degree)
    if laplacian != "unnormalized":
        root[degree > 0] = np.sqrt(degree[degree > 0])
    inverse = sp.diags_array(1 / root)
    return (inverse @ (sp.diags_array(degree) - W) @ inverse).tocsr(), root


def normalizing_factors(vectors: NDArray[np.floating], mass: Floats) -> Floats:
    """The factor that gives each column a weighted mean square of 1 and a positive skew.

    Skew depends little on which rows were sampled, unlike the sign of the largest entry, so
    refits agree on it.
    """
    squares = np.square(vectors, dtype=np.float64)
    sign = np.where(mass @ (squares * vectors) < 0, -1.0, 1.0)
    return sign / np.sqrt(np.maximum(mass @ squares, np.finfo(float).tiny))


def component_labels(W: sp.csr_array) -> NDArray[np.intp]:
    """The connected component of each row, numbered from the largest, which is 0."""
    _, labels = connected_components(W, directed=False)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def component_contrasts(component_weight: Floats, k: int) -> Floats:
    """Helmert contrasts, of shape (n_components, k), with weighted mean 0.

    Column j contrasts component j with all later components.
    """
    contrasts = np.zeros((len(component_weight), k))
    for j in range(k):
        contrasts[j, j] = 1 / component_weight[j]
        contrasts[j + 1 :, j] = -1 / component_weight[j + 1 :].sum()
    return contrasts
