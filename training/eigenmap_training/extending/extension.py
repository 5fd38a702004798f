"""The out-of-sample stage that all methods share: from a drawing of the rows to an `Embedder`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap_training.drawing.surfaces import Plane
from eigenmap_training.extending.classes import Classifier
from eigenmap_training.extending.embedder import Chart, Embedder
from eigenmap_training.extending.landmarks import MOST_ROWS_KEPT, Landmarks, summarise
from eigenmap_training.extending.map_network import MapNetwork, blends, imitate
from eigenmap_training.extending.placement import fit_placement
from eigenmap_training.extending.threshold import find_threshold
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.graphs.scan import recentre
from eigenmap_training.running.job import Job, array
from eigenmap_training.spectra.modes import Eigenfunctions, Modes

# Held rows are let in only if they are at least this share of all; fewer would change nothing.
_WORTH_LETTING_IN = 0.05


@dataclass(frozen=True)
class Drawing:
    """What a method makes of a cloud: `places` [n, channels] for its rows, which landmarks carry
    to new ones, or else a network that needs no landmarks. `space` turns places into outputs.
    """

    places: NDArray[np.float32] | MapNetwork
    space: nn.Module = field(default_factory=Plane)
    details: dict[str, Any] = field(default_factory=dict)
    """JSON values for the manifest. Each is also an attribute of the estimator, ending in _."""
    has_units: bool = False
    """Whether distances on the map are the user's own, which `align_to` must not rescale."""

    def map_of(self, cloud: Cloud, modes: Modes, job: Job) -> NDArray[np.float32]:
        if isinstance(self.places, MapNetwork):
            places = self.places(modes.inputs(cloud.scores), modes.evaluate(cloud.scores))
        else:
            places = job.tensor(self.places)
        return array(self.space(places)["map"])


@dataclass(frozen=True)
class Extension:
    """`trial` is `final` as it was before the held rows had any say in its landmarks."""

    trial: Embedder
    final: Embedder


def extend(
    cloud: Cloud,
    held: NDArray[np.bool_],
    eigenfunctions: Eigenfunctions,
    drawing: Drawing | None,
    classifier: Classifier | None,
    job: Job,
) -> Extension:
    """Place landmarks without the `held` rows, set the threshold by those, then let them in."""
    seen, every = (job.tensor(np.flatnonzero(cloud.is_original & ok)) for ok in (~held, True))
    keeps_rows = len(every) <= MOST_ROWS_KEPT
    with job.stage("landmarks"):
        centres = cloud.scores[seen] if keeps_rows else summarise(cloud.scores[seen], job)
        trial = Landmarks(centres, job)
        threshold = find_threshold(trial, cloud, held, seen if keeps_rows else seen[:0], job)
    if drawing is not None and not isinstance(drawing.places, MapNetwork):
        places = job.tensor(drawing.places)
        network = _guide(cloud, places, trial, threshold.distance, eigenfunctions.modes, job)

    def embedder(landmarks: Landmarks, rows: Tensor) -> Embedder:
        if drawing is None:
            chart = None
        elif isinstance(drawing.places, MapNetwork):
            chart = Chart(drawing.places, None, threshold.fade, drawing.space)
        else:
            placement = fit_placement(landmarks, cloud.scores[rows], places[rows], job)
            chart = Chart(network, placement, threshold.fade, drawing.space)
        decay = job.tensor(1 - eigenfunctions.values) if eigenfunctions.diffuses else None
        projection, modes = cloud.survey.projection, eigenfunctions.modes
        return Embedder(projection, modes, decay, landmarks, threshold.distance, chart, classifier)

    with job.stage("placement"):
        first = embedder(trial, seen)
        if not keeps_rows and held.mean() < _WORTH_LETTING_IN:
            return Extension(first, first)
        centres = cloud.scores[every] if keeps_rows else recentre(centres, cloud.scores[every])
        return Extension(first, embedder(Landmarks(centres, job), every))


def _guide(
    cloud: Cloud, places: Tensor, landmarks: Landmarks, threshold: float, modes: Modes, job: Job
) -> MapNetwork:
    """The network for rows that no landmark knows. Beside the training rows it learns novel
    blends of them, so that a row between two clusters lands between them.
    """
    widths = [cloud.scores.shape[1], 1, places.shape[1]]
    mixed = blends(torch.cat([cloud.scores, cloud.left_over, places], 1), job)
    scores, left_over, targets = mixed.split(widths, 1)
    is_novel = landmarks.squared_distances(scores) + left_over[:, 0] > threshold**2
    rows = job.tensor(job.sample(len(cloud), 2 * len(mixed)))
    return imitate(
        torch.cat([cloud.scores[rows], scores[is_novel]]),
        torch.cat([places[rows], targets[is_novel]]),
        modes,
        job,
    )
