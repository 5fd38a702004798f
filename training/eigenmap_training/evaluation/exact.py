"""A model's modes against an exact solve of the graph that its own rule makes of the rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from eigenmap.graph import affinity, edge_lengths
from eigenmap.spectrum import pieces_by_size
from eigenmap_training.evaluation.placed import Placed
from eigenmap_training.metrics.space import Space
from eigenmap_training.metrics.spectra import graph_sin2

# With fewer rows to a piece, nearly any function is constant on each, and so an eigenvector.
_LEAST_ROWS_A_PIECE = 3


def modes_sin2(placed: Placed, rows: Space) -> list[float] | None:
    """None where the rows are too few for the model's radius, and their graph falls apart."""
    settings = placed.model.manifest.settings
    W = _graph(rows, settings)
    if _LEAST_ROWS_A_PIECE * (pieces_by_size(W).max() + 1) > len(rows):
        return None
    # A row with no edge would have a mode to itself, which no model could know of.
    joined = np.flatnonzero(W.sum(axis=1))
    spectral = placed.results["spectral"][joined, : len(joined) - 1].astype(np.float64)
    return graph_sin2(W[joined][:, joined], spectral, settings["laplacian"]).tolist()


def _graph(rows: Space, settings: Mapping[str, Any]) -> sp.csr_array:
    k, kernel = min(settings["n_neighbors"], len(rows) - 1), settings["kernel"]
    extras = {
        name: settings[name] for name in ("radius", "bandwidth", "alpha") if settings.get(name)
    }
    if not extras:
        return affinity(rows.neighbours(k), kernel)
    # Imported late, since it brings torch in.
    from eigenmap_training.graph_rule import GraphRule

    rule = GraphRule(k, kernel, **extras)
    if rule.radius is None and rule.bandwidth is None:
        return rule.renormalised(affinity(rows.neighbours(k), kernel))
    lengths = rows.within(rule.radius) if rule.radius else edge_lengths(rows.neighbours(k))
    return rule.renormalised(rule.weights(lengths, 1.0)) if lengths.nnz else lengths
