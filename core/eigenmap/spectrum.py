"""The smallest non-trivial eigenpairs of a graph's Laplacian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

LAPLACIANS = ("random_walk", "symmetric", "unnormalized")

Floats: TypeAlias = NDArray[np.float64]
Solver: TypeAlias = Callable[[sp.csr_array, sp.csr_array, int], tuple[Floats, Floats]]
"""(L, null vectors as orthonormal columns, count) -> the `count` least pairs outside them."""


@dataclass(frozen=True)
class Spectrum:
    """`values` [k] rise. `vectors` [rows, k] have mean square 1 under the weights `mass` [rows]."""

    values: Floats
    vectors: Floats
    mass: Floats
    pieces: int


def solve_dense(L: sp.csr_array, null: sp.csr_array, count: int) -> tuple[Floats, Floats]:
    """Exact, and the fastest way up to a thousand rows or so."""
    # Lifts the null vectors above the whole spectrum, which twice the largest degree bounds.
    lifted = (L + (3 * L.diagonal().max()) * (null @ null.T)).toarray()
    return scipy.linalg.eigh(lifted, subset_by_index=(0, count - 1))


def eigenpairs(
    W: sp.csr_array, count: int, laplacian: str = "random_walk", solve: Solver = solve_dense
) -> Spectrum:
    """The `count` pairs after the trivial one, of D - W, D^-1/2 (D - W) D^-1/2 or D^-1 (D - W).

    A graph in p pieces has p - 1 more zero eigenvalues, for which a solver would return any
    basis. Here the first sets the largest piece against the rest, the second the next largest
    against what remains, and so on.
    """
    L, root = symmetric_form(W, laplacian)
    weight = root**2
    piece = pieces_by_size(W)
    pieces = int(piece.max()) + 1
    piece_weight = np.bincount(piece, weight).astype(np.float64)

    values = np.zeros(min(count, pieces - 1))
    vectors = contrasts(piece_weight, len(values))[piece]
    if count > len(values):
        null = sp.csr_array((root / np.sqrt(piece_weight)[piece], (np.arange(len(piece)), piece)))
        found, basis = solve(L, null, count - len(values))
        # Only a graph in pieces reports an exact 0, however weak its weakest link.
        values = np.concatenate([values, np.maximum(found, np.finfo(float).eps)])
        vectors = np.hstack([vectors, basis / root[:, None]])

    if laplacian == "symmetric":
        vectors, weight = vectors * root[:, None], np.ones_like(weight)
    mass = weight / weight.sum()
    return Spectrum(values, vectors * normalising_factors(vectors, mass), mass, pieces)


def symmetric_form(W: sp.csr_array, laplacian: str) -> tuple[sp.csr_array, Floats]:
    """R^-1 (D - W) R^-1, which has the Laplacian's eigenvalues, and its trivial vector diag(R).

    R is the root of D, or the identity for `unnormalized`.
    """
    degree = W.sum(axis=1)
    root = np.ones_like(degree)
    if laplacian != "unnormalized":
        root[degree > 0] = np.sqrt(degree[degree > 0])
    inverse = sp.diags_array(1 / root)
    return (inverse @ (sp.diags_array(degree) - W) @ inverse).tocsr(), root


def normalising_factors(vectors: NDArray[np.floating], mass: Floats) -> Floats:
    """What gives each column mean square 1 and its longer tail on the positive side.

    Skew, unlike the largest entry, hardly depends on which rows were sampled, so refits agree.
    """
    squares = np.square(vectors, dtype=np.float64)
    sign = np.where(mass @ (squares * vectors) < 0, -1.0, 1.0)
    return sign / np.sqrt(np.maximum(mass @ squares, np.finfo(float).tiny))


def pieces_by_size(W: sp.csr_array) -> NDArray[np.intp]:
    """The connected piece that each row is in; 0 is the largest."""
    _, piece = connected_components(W, directed=False)
    return np.argsort(np.argsort(-np.bincount(piece), kind="stable"))[piece]


def contrasts(piece_weight: Floats, count: int) -> Floats:
    """[pieces, count]: column j is piece j against all later ones, with weighted mean 0."""
    columns = np.zeros((len(piece_weight), count))
    for j in range(count):
        columns[j, j] = 1 / piece_weight[j]
        columns[j + 1 :, j] = -1 / piece_weight[j + 1 :].sum()
    return columns
