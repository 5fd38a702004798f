"""A model's modes against an exact solve of the graph that its own rule makes of the rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.stats import rankdata

from eigenmap.graph import affinity, edge_lengths
from eigenmap.rows import Matrix
from eigenmap.spectrum import pieces_by_size
from eigenmap_training.evaluation.placed import Placed
from eigenmap_training.graphs.graph_rule import GraphRule
from eigenmap_training.metrics.space import LEAST_ROWS, Space
from eigenmap_training.metrics.spectra import graph_sin2

# With fewer rows to a piece, nearly any function is constant on each, and so an eigenvector.
_LEAST_ROWS_A_PIECE = 3


def modes_sin2(placed: Placed) -> list[float] | None:
    """None where the graph falls apart, as it does if the rows are few for the model's radius."""
    settings = placed.model.manifest.settings
    # As in a fit, copies may not use up each other's neighbours.
    kept = np.flatnonzero(_earlier_copies(placed.points) < max(1, settings["n_neighbors"] // 4))
    if len(kept) < LEAST_ROWS:
        return None
    W = _graph(Space(placed.points[kept], settings["metric"]), settings)
    if _LEAST_ROWS_A_PIECE * (pieces_by_size(W).max() + 1) > len(kept):
        return None
    # A row with no edge would have a mode to itself, which no model could know of.
    joined = np.flatnonzero(W.sum(axis=1))
    spectral = placed.results["spectral"][kept[joined], : len(joined) - 1].astype(np.float64)
    return graph_sin2(W[joined][:, joined], spectral, settings["laplacian"]).tolist()


def _earlier_copies(points: Matrix) -> NDArray[np.intp]:
    """Equal rows are found by their equal sums under random weights."""
    sums = (points * np.random.default_rng(0).random(points.shape[1])).sum(axis=1)
    return rankdata(sums, "ordinal") - rankdata(sums, "min")


def _graph(rows: Space, settings: Mapping[str, Any]) -> sp.csr_array:
    k, kernel = min(settings["n_neighbors"], len(rows) - 1), settings["kernel"]
    radius, bandwidth = settings.get("radius"), settings.get("bandwidth")
    rule = GraphRule(k, kernel, radius, bandwidth, settings.get("alpha", 0))
    if radius is None and bandwidth is None:
        return rule.renormalised(affinity(rows.neighbours(k), kernel))
    lengths = rows.within(radius) if radius else edge_lengths(rows.neighbours(k))
    return rule.renormalised(rule.weights(lengths, 1.0)) if lengths.nnz else lengths
