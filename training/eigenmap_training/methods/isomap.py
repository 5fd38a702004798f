"""Isomap (Tenenbaum, de Silva and Langford, 2000): keep the distances along the data."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap_training.drawing.geodesics import (
    bridged,
    classical_scaling,
    edges_of,
    residual_variance,
    shortest_paths,
)
from eigenmap_training.estimator import MapEstimator
from eigenmap_training.extending.extension import Drawing
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.running.job import Job
from eigenmap_training.spectra.modes import Eigenfunctions

# Landmarks times rows. The first makes every row a landmark up to 2,000; the second is 1 GB.
_USUAL_PATHS = 4_000_000
_MOST_PATHS = 250_000_000
_FEWEST_USUAL_LANDMARKS = 200


class _Scaled(nn.Module):
    """Brings places, whose size suits float32, back to the user's units."""

    def __init__(self, factor: float) -> None:
        super().__init__()
        self._factor = factor

    def forward(self, places: Tensor) -> dict[str, Tensor]:
        return {"map": places * self._factor}


@dataclass(kw_only=True, repr=False, eq=False)
class Isomap(MapEstimator):
    """A map in the rows' own units, whose distances are those of paths through the graph.

    >>> isomap = Isomap().fit(rows)
    >>> isomap.transform(new_rows), isomap.residual_variance_

    Paths start from `n_landmarks` random rows; by default from all, if there are few.
    """

    n_landmarks: int | None = None

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.n_landmarks is not None and self.n_landmarks <= self.n_components:
            raise InputError(
                f"{self.n_landmarks} landmarks cannot span {self.n_components} dimensions: "
                "n_landmarks must be more than n_components."
            )

    def _draw(self, cloud: Cloud, eigenfunctions: Eigenfunctions, job: Job) -> Drawing:
        count = len(cloud)
        usual = max(_FEWEST_USUAL_LANDMARKS, 2 * self.n_components, _USUAL_PATHS // count)
        landmarks = job.sample(count, self.n_landmarks or usual)
        if self.n_landmarks and len(landmarks) * count > _MOST_PATHS:
            raise InputError(
                f"the paths from {len(landmarks):,} landmarks to {count:,} rows would take over "
                f"1 GB: set n_landmarks to {_MOST_PATHS // count:,} or fewer."
            )
        paths = shortest_paths(bridged(edges_of(cloud), cloud, job), landmarks, job)
        Y = classical_scaling(paths, landmarks, self.n_components, job)
        details = {"residual_variance": residual_variance(paths, landmarks, Y, job)}
        space = _Scaled(1 / cloud.survey.projection.units.unit)
        return Drawing(Y.astype(np.float32), space, details, has_units=True)
