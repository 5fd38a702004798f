"""The Fiedler value of the window's own neighbour graph."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.affinity import affinity
from eigenmap.neighbors import ExactNeighbors, duplicate_rank
from eigenmap.spectrum import Spectrum, eigenpairs, solve_lanczos

# The graph takes time quadratic in this, so a longer window contributes its newest rows.
_GRAPH_ROWS = 1000


def window_spectrum(sketches: NDArray[np.float32], settings: Mapping[str, Any]) -> Spectrum:
    """The smallest non-trivial eigenpair of the neighbour graph of scaled rows.

    The graph uses the model's `n_neighbors`, `kernel` and `laplacian`, but not its `radius`,
    `bandwidth` or `alpha`.
    """
    points = sketches[-_GRAPH_ROWS:]
    k = min(settings.get("n_neighbors") or 15, len(points) - 1)
    # Copies of a row would form a connected component of their own.
    if (first := duplicate_rank(points) == 0).sum() > k:
        points = points[first]
    graph = affinity(ExactNeighbors(points).kneighbors(k), settings.get("kernel", "laplace"))
    return eigenpairs(graph, 1, settings.get("laplacian", "random_walk"), solve_lanczos)
