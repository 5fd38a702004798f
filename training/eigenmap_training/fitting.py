"""One fit, stage by stage. The estimators hold the settings; this is the algorithm."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.rows import dense_float32
from eigenmap_training.cloud import Cloud, Survey
from eigenmap_training.embedder import Embedder
from eigenmap_training.extension import Extension, extend
from eigenmap_training.intake import TrainingRows
from eigenmap_training.job import Job
from eigenmap_training.modes import Eigenfunctions
from eigenmap_training.projection import fit_projection
from eigenmap_training.quality import measure
from eigenmap_training.solvers import find_eigenfunctions

if TYPE_CHECKING:
    from eigenmap_training.estimator import Estimator

# The layout and the landmarks see at most this sample, which bounds their time and memory.
_SAMPLE_ROWS = 100_000
_SAMPLE_BYTES = 2**28
_LEAST_SAMPLE_ROWS = 5000
_HELD_SHARE = 0.1
_MOST_HELD_ROWS = 2000
_PROBE_ROWS = 256


@dataclass(frozen=True)
class Fit:
    embedder: Embedder
    eigenfunctions: Eigenfunctions
    details: dict[str, Any]
    quality: dict[str, float]
    sample: NDArray[np.intp]
    """The numbers of the rows that `outputs` belong to: all usable rows, up to a bound."""
    outputs: dict[str, NDArray[Any]]
    probe: NDArray[np.float32]
    """A few rows to check an export with."""


def fit(
    method: "Estimator", data: TrainingRows, graph: sp.csr_array | None, standardise: bool, job: Job
) -> Fit:
    most = min(_SAMPLE_ROWS, max(_LEAST_SAMPLE_ROWS, int(_SAMPLE_BYTES / data.row_bytes)))
    sample = data.usable if graph is not None else data.sample(most, job)
    held = sample[job.sample(len(sample), min(_MOST_HELD_ROWS, int(_HELD_SHARE * len(sample))))]
    fills = method.missing == "fill"
    seen = np.setdiff1d(sample, held, assume_unique=True)
    projection = fit_projection(data, seen, method.metric, standardise, fills, job)
    survey = Survey(data, projection, method.n_neighbors, graph, job)
    cloud = survey.cloud(sample)

    eigenfunctions = find_eigenfunctions(method, cloud, len(sample) == len(data.usable), job)
    drawing = method._draw(cloud, eigenfunctions, job)
    is_held = np.isin(cloud.rows, held) & cloud.is_original
    # Two landmarks are the fewest that have a distance between them.
    is_held &= np.count_nonzero(cloud.is_original & ~is_held) >= 2
    extension = extend(cloud, is_held, eigenfunctions, drawing, job)

    with job.stage("placing the rows"):
        scores = (cloud.scores, cloud.left_over)
        if len(cloud) < len(sample):
            scores = survey.scores(sample)
        outputs = extension.final.evaluate(*scores, job)
        quality = _quality(cloud, is_held, extension, outputs, sample, job)
    probed = sample[job.sample(len(sample), min(_PROBE_ROWS, 2 + 2**20 // len(data.columns)))]
    probe = dense_float32(data.matrix[probed])
    details = drawing.details if drawing else {}
    return Fit(extension.final, eigenfunctions, details, quality, sample, outputs, probe)


def _quality(
    cloud: Cloud,
    is_held: NDArray[np.bool_],
    extension: Extension,
    outputs: dict[str, NDArray[Any]],
    sample: NDArray[np.intp],
    job: Job,
) -> dict[str, float]:
    """A table too small to hold three rows back is judged on all of its rows."""
    judged = np.flatnonzero(is_held) if is_held.sum() >= 3 else job.sample(len(cloud), 100)
    rows = job.tensor(judged)
    trial = extension.trial.evaluate(cloud.scores[rows], cloud.left_over[rows], job)
    name = "map" if "map" in outputs else "spectral"
    places = outputs[name][np.searchsorted(sample, cloud.rows)]
    return measure(cloud, judged, places, trial[name], trial["novel"], job)
