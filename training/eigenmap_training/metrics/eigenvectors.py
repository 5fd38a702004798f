"""Spectral structure: comparisons with the exact eigenvectors of the k-NN graph's Laplacian."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.affinity import KERNELS, affinity
from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.spectrum import (
    LAPLACIANS,
    Floats,
    component_labels,
    eigenpairs,
    solve_dense,
    solve_lanczos,
    symmetric_form,
)
from eigenmap_training.metrics.validation import (
    MAX_ROWS,
    check_matrix,
    check_n_neighbors,
    exact_neighbors,
    sample_together,
    sampled_searches,
)

_MAX_DENSE_ROWS = 1000


@dataclass(frozen=True)
class GrassmannScore:
    """The result of `grassmann_score`, which also gives the reference.

    Attributes
    ----------
    value : float or None
        From 0 (the same Fiedler vector) to 1 (orthogonal ones). None if either graph has more than
        two connected components.
    row_pieces : int
        The number of connected components of the input's graph.
    map_pieces : int
        The number of connected components of the embedding's graph.

    Examples
    --------
    >>> from eigenmap_training.metrics import grassmann_score
    >>> three_pairs = [0, 1, 10, 11, 20, 21]
    >>> grassmann_score(three_pairs, three_pairs, n_neighbors=1)
    GrassmannScore(value=None, row_pieces=3, map_pieces=3)
    """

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
    """The Grassmann distance between the leading Laplacian eigenvectors of input and embedding.

    Each side gets a k-NN graph W with the ``laplace`` kernel. The first two eigenvectors of D - W
    span a plane, and the score is the sum of the squared sines of the principal angles between the
    two planes. Lower is better.

    Parameters
    ----------
    rows : array-like or sparse matrix of shape (n_rows, n_columns)
        The input data. It is not scaled.
    places : array-like of shape (n_rows, n_components)
        The embedding of `rows`. Distances in it are Euclidean.
    n_neighbors : int, default=50
        The number of neighbours in each graph.
    metric : str, default="euclidean"
        The distance between `rows`: any `metric` that the estimators take.
    max_rows : int or None, default=5000
        Score a random sample of at most this many rows, or all of them if None. The time grows
        with its square.
    random_state : int or None, default=0
        The seed of the sample. Every metric draws the same sample from the same seed.

    Returns
    -------
    GrassmannScore
        The score, and the number of connected components of each graph.

    Notes
    -----
    Both planes contain the constant vector, so one angle is 0 and the score is at most 1. With
    three or more components, the eigenvalue 0 has more than two eigenvectors and the plane is not
    unique. The formula then gives anything from 0 to 2, depending on the solver, so the value
    returned is None.

    References
    ----------
    Ben-Ari, Yacobi and Shaham, "Generalizable spectral embedding with an application to UMAP",
    2025, appendix D.

    Examples
    --------
    >>> import numpy as np
    >>> from eigenmap_training.metrics import grassmann_score
    >>> rows = np.random.default_rng(0).random((400, 3)) * [4, 1, 1]
    >>> grassmann_score(rows, rows[:, :2]).value < 0.05  # keeps the long axis
    True
    >>> grassmann_score(rows, rows[:, 1:]).value > 0.95  # drops it
    True
    """
    searches = sampled_searches(rows, places, metric, max_rows, random_state)
    check_n_neighbors(n_neighbors, len(searches[0]) - 1, len(searches[0]))
    graphs = (affinity(search.kneighbors(n_neighbors), "laplace") for search in searches)
    original, embedded = (eigenpairs(W, 1, "unnormalized", _solve) for W in graphs)
    components = original.n_connected_components, embedded.n_connected_components
    # The only non-zero principal angle is the one between the Fiedler vectors.
    value = float(_sin2(original.vectors, embedded.vectors)[0])
    return GrassmannScore(value if max(components) <= 2 else None, *components)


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
    """The squared sine of the angle between each approximate eigenvector and the exact one.

    The exact eigenvectors are the first non-trivial ones of the scored rows' own k-NN graph. If it
    has three or more connected components, those with eigenvalue 0 are not unique, and their
    columns are compared with the whole null space.

    Parameters
    ----------
    rows : array-like or sparse matrix of shape (n_rows, n_columns)
        The input data. It is not scaled.
    spectral : array-like of shape (n_rows, n_modes)
        The approximate eigenvectors, by increasing eigenvalue, without the trivial one.
    n_neighbors : int, default=15
        The number of neighbours in the graph.
    kernel : {"laplace", "fuzzy", "heat", "connectivity"}, default="laplace"
        The edge weights.
    laplacian : {"random_walk", "symmetric", "unnormalized"}, default="random_walk"
        The normalisation of the Laplacian.
    metric : str, default="euclidean"
        The distance between `rows`: any `metric` that the estimators take.
    max_rows : int or None, default=5000
        Score a random sample of at most this many rows, or all of them if None. The time grows
        with its square.
    random_state : int or None, default=0
        The seed of the sample. Every metric draws the same sample from the same seed.

    Returns
    -------
    ndarray of shape (n_modes,)
        From 0 (parallel) to 1 (orthogonal). The sign and scale of a column do not matter.

    References
    ----------
    Ben-Ari, Yacobi and Shaham, "Generalizable spectral embedding with an application to UMAP",
    2025, section 5.1.

    Examples
    --------
    The eigenvectors of evenly spaced points on a line are close to cosines.

    >>> import numpy as np
    >>> from eigenmap_training.metrics import eigenvector_sin2
    >>> x = np.linspace(0, np.pi, 200)
    >>> eigenvector_sin2(x, np.column_stack([np.cos(x), np.cos(2 * x)])).round(2)
    array([0., 0.])
    """
    for name, value, choices in [("kernel", kernel, KERNELS), ("laplacian", laplacian, LAPLACIANS)]:
        if value not in choices:
            raise InputError(f"{name} must be one of {format_names(list(choices))}, not {value!r}.")
    rows, spectral = sample_together(max_rows, random_state, rows=rows, spectral=spectral)
    count, modes = spectral.shape
    check_n_neighbors(n_neighbors, count - 1, count)
    if modes >= count:
        raise InputError(f"{count} rows have only {count - 1} modes, and spectral has {modes}.")
    W = affinity(exact_neighbors(rows, metric, "rows").kneighbors(n_neighbors), kernel)
    return graph_sin2(W, check_matrix(spectral, "spectral"), laplacian)


def graph_sin2(W: sp.csr_array, spectral: Floats, laplacian: str) -> Floats:
    """`eigenvector_sin2` for a given affinity matrix."""
    exact = eigenpairs(W, spectral.shape[1], laplacian, _solve)
    null = exact.values == 0
    if exact.n_connected_components > 2:
        # Project onto the null space, which the trivial vectors of the components span.
        component = component_labels(W)
        trivial = symmetric_form(W, laplacian)[1] ** (laplacian == "symmetric")
        basis = sp.csr_array((trivial, (np.arange(len(component)), component)))
        squared_norms = np.bincount(component, trivial**2)[:, None]
        exact.vectors[:, null] = basis @ (basis.T @ spectral[:, null] / squared_norms)
    return _sin2(spectral, exact.vectors)


def _sin2(first: Floats, second: Floats) -> Floats:
    """The squared sine between matching columns; 1 if either column is all zeros."""
    squared_norms = np.square(first).sum(axis=0) * np.square(second).sum(axis=0)
    cos2 = (first * second).sum(axis=0) ** 2 / np.maximum(squared_norms, np.finfo(float).tiny)
    return np.clip(1 - cos2, 0, 1)


def _solve(L: sp.csr_array, null: sp.csr_array, k: int) -> tuple[Floats, Floats]:
    """SciPy's solvers, so that scoring a map needs no torch."""
    is_small = L.shape[0] <= max(_MAX_DENSE_ROWS, 8 * k + null.shape[1])
    return (solve_dense if is_small else solve_lanczos)(L, null, k)
