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
    in_truth, on_map = np.empty((2, n, k))
    for (part, true), (_, drawn) in zip(rows.blocks(), places.blocks(), strict=True):
        in_truth[part] = _ranks(true, nearest(drawn, k))
        on_map[part] = _ranks(drawn, nearest(true, k))
    worst = k * (2 * n - 3 * k - 1) / 2
    return Neighbourhoods(
        kept=(in_truth <= k).mean(axis=1),
        trustworthiness=1 - np.maximum(in_truth - k, 0).sum(axis=1) / worst,
        continuity=1 - np.maximum(on_map - k, 0).sum(axis=1) / worst,
    )


def _ranks(distances: Floats, chosen: NDArray[np.intp]) -> Floats:
    """1 for the nearest. Ties share their mean rank; their best, if that is among the k nearest.

    So copies of a row can stand for each other, while the many sparse rows that have no column in
    common with it do not all count as near.
    """
    ranks = np.empty(chosen.shape)
    for i, (row, ranked) in enumerate(zip(distances, np.sort(distances, axis=1), strict=True)):
        best = 1 + ranked.searchsorted(row[chosen[i]])
        worst = ranked.searchsorted(row[chosen[i]], side="right")
        ranks[i] = np.where(best <= chosen.shape[1], best, (best + worst) / 2)
    return ranks
