"""Finding near-duplicates: rows that are far closer to each other than to any other row."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from eigenmap.scaling import row_norms
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.search import nearest_neighbors
from eigenmap_training.runtime.devices import to_numpy
from eigenmap_training.runtime.sampling import subsample

_N_PROBES = 64
_MAX_COPIES = 64
# A row's j nearest neighbours are its copies if the next one is this many times j as far away.
# A larger group needs a wider gap, so that a tight cluster is not taken for copies of one row.
_GAP = 8
# Fewer copies than this share of the rows do little harm, and occur by chance in one dimension.
MIN_COPY_SHARE = 0.1
# With fewer groups than this, the groups are clusters.
_MIN_GROUPS = 30
_LINKS_PER_ROW = 8


def near_duplicates(sample: TrainingSample, rng: np.random.Generator) -> NDArray[np.bool_] | None:
    """For each row of the sample, whether it repeats an earlier one, exactly or nearly.

    Returns None unless many rows are inexact copies. A few random rows are examined first, so a
    table without copies costs no search of its own.
    """
    unique = np.flatnonzero(sample.is_unique)
    radius = _copy_radius(sample, unique, rng) if len(unique) > _MIN_GROUPS else None
    if radius is None:
        return None
    found = nearest_neighbors(sample.points[unique], sample.pca[unique], _LINKS_PER_ROW, rng)
    rows, ranks = np.nonzero(found.distances <= radius)
    edges = (np.ones(len(rows)), (rows, found.indices[rows, ranks]))
    groups = connected_components(sp.coo_array(edges, shape=(len(unique),) * 2), directed=False)[1]
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    is_copy = np.ones(len(sample), bool)
    is_copy[unique[first]] = False
    # A larger group is a dense region whose rows form a chain.
    is_copy[unique[sizes[groups] > _MAX_COPIES]] = False
    n_distinct = np.count_nonzero(~is_copy)
    return is_copy if _MIN_GROUPS <= n_distinct <= (1 - MIN_COPY_SHARE) * len(unique) else None


def _copy_radius(
    sample: TrainingSample, unique: NDArray[np.intp], rng: np.random.Generator
) -> float | None:
    """A Euclidean distance between that of copies and that of other rows, if copies are common."""
    probes, k = subsample(unique, _N_PROBES, rng), min(_MAX_COPIES + 1, len(unique))
    candidates = unique[to_numpy(nearest(sample.pca[probes], sample.pca[unique], k))]
    points = sample.points
    offsets = (points[c] - points[np.full(k, i)] for i, c in zip(probes, candidates, strict=True))
    distances = np.sort([row_norms(each) for each in offsets])[:, 1:]
    gaps = distances[:, 1:] / distances[:, :-1].clip(1e-30) / np.arange(1, k - 1)
    rows = np.flatnonzero(gaps.max(1) > _GAP)
    if len(rows) < MIN_COPY_SHARE * len(probes):
        return None
    last = (gaps[rows] > _GAP).cumsum(1).argmax(1)
    inside, outside = distances[rows, last], distances[rows, last + 1]
    return float(np.sqrt(np.median(inside) * np.median(outside)))
