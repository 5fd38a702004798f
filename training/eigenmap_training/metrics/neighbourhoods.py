"""Local structure: whether a row has the same neighbours on the map as among the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.metrics.space import (
    MAX_ROWS,
    Space,
    check_neighbours,
    nearest,
    sampled_spaces,
)


@dataclass(frozen=True)
class Neighbourhoods:
    """Each row's own scores, [n]. Their means are the map's."""

    kept: Floats
    trustworthiness: Floats
    continuity: Floats


def neighbours_kept(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 15,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """The share of a row's nearest neighbours on the map that are its nearest among the rows."""
    spaces = sampled_spaces(rows, places, metric, max_rows, random_state)
    return float(compare(*spaces, n_neighbors).kept.mean())


def trustworthiness(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 15,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """Whether neighbours on the map are near in truth: 1 is perfect, and about 0.5 is chance.

    Venna and Kaski's 1 - 2 / (n k (2n - 3k - 1)) * sum of max(0, r_ij - k), over each row i's k
    neighbours j on the map, where j is the r_ij-th nearest to i among the rows.
    """
    spaces = sampled_spaces(rows, places, metric, max_rows, random_state)
    return float(compare(*spaces, n_neighbors).trustworthiness.mean())


def continuity(
    rows: Any,
    places: Any,
    *,
    n_neighbors: int = 15,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """Whether true neighbours stay near on the map: `trustworthiness` with the roles swapped."""
    spaces = sampled_spaces(rows, places, metric, max_rows, random_state)
    return float(compare(*spaces, n_neighbors).continuity.mean())


def compare(rows: Space, places: Space, k: int) -> Neighbourhoods:
    n = len(rows)
    check_neighbours(k, (n - 1) // 2, n)
    in_truth, on_map = np.empty((2, n, k), np.intp)
    for (part, true), (_, drawn) in zip(rows.blocks(), places.blocks(), strict=True):
        in_truth[part] = _ranks(true, nearest(drawn, k))
        on_map[part] = _ranks(drawn, nearest(true, k))
    worst = k * (2 * n - 3 * k - 1) / 2
    return Neighbourhoods(
        kept=(in_truth <= k).mean(axis=1),
        trustworthiness=1 - np.maximum(in_truth - k, 0).sum(axis=1) / worst,
        continuity=1 - np.maximum(on_map - k, 0).sum(axis=1) / worst,
    )


def _ranks(distances: Floats, chosen: NDArray[np.intp]) -> NDArray[np.intp]:
    """1 for the nearest. Ties share the best rank, so copies of a row can stand for each other."""
    pairs = zip(distances, chosen, strict=True)
    return 1 + np.array([np.sort(row).searchsorted(row[columns]) for row, columns in pairs])
