"""Spectral structure: comparisons with the exact eigenvectors of the rows' graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.graph import KERNELS, affinity
from eigenmap.rows import listing
from eigenmap.spectrum import LAPLACIANS, Floats, eigenpairs, pieces_by_size, symmetric_form
from eigenmap_training.metrics.space import (
    MAX_ROWS,
    Space,
    check_neighbours,
    checked,
    sampled,
    sampled_spaces,
)
from eigenmap_training.spectra.eigensolver import solve


@dataclass(frozen=True)
class GrassmannScore:
    """`value` is None where it is ill-defined: where either graph is in more than two pieces."""

    value: float | None
    row_pieces: int
    map_pieces: int


def grassmann_score(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 50,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> GrassmannScore:
    """Whether the map's coarsest split is the rows' own: 0 is the same, and 1 is unrelated.

    Ben-Ari, Yacobi and Shaham's sum of squared sines of the principal angles between two planes:
    those of the first two eigenvectors of D - W, for the `laplace` graphs of rows and of places.
    """
    spaces = sampled_spaces(rows, places, metric, max_rows, random_state)
    check_neighbours(n_neighbors, len(spaces[0]) - 1, len(spaces[0]))
    graphs = (affinity(space.neighbours(n_neighbors), "laplace") for space in spaces)
    true, drawn = (eigenpairs(W, 1, "unnormalized", solve) for W in graphs)
    # Both planes hold the constant vector, so the one angle left is between the Fiedler vectors.
    value = float(sin2(true.vectors, drawn.vectors)[0])
    is_defined = max(true.pieces, drawn.pieces) <= 2
    return GrassmannScore(value if is_defined else None, true.pieces, drawn.pieces)


def eigenvector_sin2(
    rows: Any,
    spectral: Any,
    *,
    n_neighbors: int = 15,
    kernel: str = "laplace",
    laplacian: str = "random_walk",
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> NDArray[np.float64]:
    """The squared sine between each column of `spectral` [n, k] and the exact eigenvector.

    0 is exact, and 1 is unrelated. The exact vectors are the k after the trivial one, for the graph
    of these rows. Those that tell the pieces of a graph in three or more apart are not unique, so
    their columns are compared with the space that they span.
    """
    for name, value, choices in [("kernel", kernel, KERNELS), ("laplacian", laplacian, LAPLACIANS)]:
        if value not in choices:
            raise InputError(f"{name} must be one of {listing(list(choices))}, not {value!r}.")
    rows, spectral = sampled(max_rows, random_state, rows=rows, spectral=spectral)
    count, modes = spectral.shape
    check_neighbours(n_neighbors, count - 1, count)
    if modes >= count:
        raise InputError(f"{count} rows have only {count - 1} modes, and spectral has {modes}.")
    W = affinity(Space(rows, metric).neighbours(n_neighbors), kernel)
    return graph_sin2(W, checked(spectral, "spectral"), laplacian)


def graph_sin2(W: sp.csr_array, spectral: Floats, laplacian: str) -> Floats:
    exact = eigenpairs(W, spectral.shape[1], laplacian, solve)
    null = exact.values == 0
    if exact.pieces > 2:
        # The nearest vector of the null space is a multiple of the trivial one on each piece.
        piece = pieces_by_size(W)
        trivial = symmetric_form(W, laplacian)[1] ** (laplacian == "symmetric")
        basis = sp.csr_array((trivial, (np.arange(len(piece)), piece)))
        sizes = np.bincount(piece, trivial**2)[:, None]
        exact.vectors[:, null] = basis @ (basis.T @ spectral[:, null] / sizes)
    return sin2(spectral, exact.vectors)


def sin2(first: Floats, second: Floats) -> Floats:
    """Between matching columns. A column of zeros is unrelated to any other."""
    squares = np.square(first).sum(axis=0) * np.square(second).sum(axis=0)
    cosines = (first * second).sum(axis=0) ** 2 / np.maximum(squares, np.finfo(float).tiny)
    return np.clip(1 - cosines, 0, 1)
