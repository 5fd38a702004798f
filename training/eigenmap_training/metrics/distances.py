"""Global structure: whether rows that are farther apart are drawn farther apart."""

from typing import Any

import numpy as np
from scipy.stats import spearmanr

from eigenmap_training.metrics.space import MAX_ROWS, Space, sampled_spaces

# Ranking more pairs than this changes only the third decimal place.
_PAIRS = 500_000


def distance_rank(
    rows: Any,
    places: Any,
    *,
    metric: str = "euclidean",
    max_rows: int | None = MAX_ROWS,
    random_state: int | None = 0,
) -> float:
    """Spearman's correlation between distances among the rows and on the map.

    It is over all pairs of up to 1,000 rows, and half a million pairs of more. It is 0 where
    either side's distances are all equal.
    """
    spaces = sampled_spaces(rows, places, metric, max_rows, random_state)
    return rank_correlation(*spaces, random_state)


def rank_correlation(rows: Space, places: Space, random_state: int | None) -> float:
    n, random, pairs = len(rows), np.random.default_rng(random_state), []
    share = _PAIRS / (n * (n - 1) / 2)
    for (part, true), (_, drawn) in zip(rows.blocks(), places.blocks(), strict=True):
        chosen = (np.arange(n) > np.arange(n)[part, None]) & (random.random(true.shape) < share)
        pairs.append([true[chosen], drawn[chosen]])
    first, second = np.hstack(pairs)
    return float(spearmanr(first, second)[0]) if np.ptp(first) and np.ptp(second) else 0.0
