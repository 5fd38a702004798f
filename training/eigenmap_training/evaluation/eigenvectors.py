"""Compare a model's `spectral` output with the exact eigenvectors of the sampled rows' graph."""

from dataclasses import fields

import numpy as np

from eigenmap.affinity import GraphConfig
from eigenmap.neighbors import ExactNeighbors, duplicate_rank
from eigenmap.spectrum import component_labels
from eigenmap_training.evaluation.sample import EmbeddedSample
from eigenmap_training.metrics.eigenvectors import graph_sin2
from eigenmap_training.metrics.validation import MIN_ROWS

# With smaller components on average, almost any vector lies in the null space and scores well.
_MIN_ROWS_PER_COMPONENT = 3


def spectral_sin2(sample: EmbeddedSample) -> list[float] | None:
    """One value per mode, or None if the graph is too fragmented, as with a small `radius`."""
    settings, scaler = sample.model.manifest.settings, sample.model._scaler
    # The search below measures the Hamming distance itself, not that of the indicators.
    unit = 1 if settings["metric"] == "hamming" else scaler.unit
    names = settings.keys() & {field.name for field in fields(GraphConfig)}
    config = GraphConfig(**{name: settings[name] for name in names})
    kept = np.flatnonzero(duplicate_rank(scaler.transform(sample.rows)) < config.max_duplicates)
    if len(kept) < MIN_ROWS:
        return None
    search = ExactNeighbors(sample.points[kept], settings["metric"])
    if config.radius is None:
        W = config.affinity(search.kneighbors(min(config.n_neighbors, len(kept) - 1)), unit)
    else:
        distances = search.radius_graph(config.radius * unit)
        W = config.affinity(distances, unit) if distances.nnz else distances
    if _MIN_ROWS_PER_COMPONENT * (component_labels(W).max() + 1) > len(kept):
        return None
    # An isolated row would add an eigenvector that no model could have learned.
    linked = np.flatnonzero(W.sum(axis=1))
    spectral = sample.outputs["spectral"][kept[linked], : len(linked) - 1].astype(np.float64)
    return graph_sin2(W[linked][:, linked], spectral, settings["laplacian"]).tolist()
