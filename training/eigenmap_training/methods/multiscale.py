"""MultiScale: UMAP's loss, minimised within ever more of the Laplacian's modes."""

from dataclasses import dataclass

from eigenmap.errors import InputError
from eigenmap.spectrum import eigenpairs
from eigenmap_training.drawing.stages import (
    Stages,
    grow,
    reconstruction_errors,
    schedule,
    spectral_response,
)
from eigenmap_training.estimator import MapEstimator
from eigenmap_training.extending.extension import Drawing
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.running.job import Job
from eigenmap_training.spectra.eigensolver import solve
from eigenmap_training.spectra.modes import Eigenfunctions


@dataclass(kw_only=True, repr=False, eq=False)
class MultiScale(MapEstimator):
    """`n_stages` maps of the same rows, from coarse to fine. `transform` gives the finest.

    >>> multiscale = MultiScale().fit(rows)
    >>> multiscale.stage_modes_, multiscale.reconstruction_error_, multiscale.spectral_response_

    Each stage is a mix of the first few modes: up to `max_modes`, and all of them in the last.
    The saved model serves every stage, as `stages` [rows, stages, n_components].
    """

    n_stages: int = 10
    max_modes: int = 64
    spacing: str = "log"
    min_dist: float = 0.1
    kernel: str = "fuzzy"
    laplacian: str = "symmetric"

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.max_modes < (least := self.n_components + self.n_stages - 2):
            raise InputError(
                f"max_modes must be at least {least}, not {self.max_modes}: the first of "
                f"{self.n_stages} stages takes {self.n_components} modes, and each adds some."
            )

    def _draw(self, cloud: Cloud, eigenfunctions: Eigenfunctions, job: Job) -> Drawing:
        dimensions, every = self.n_components, len(cloud) - 1
        sizes = schedule(
            dimensions, min(self.max_modes, every - 1), self.n_stages - 1, self.spacing
        )
        if (count := len(sizes) + 1) < self.n_stages:
            job.note(f"there are too few rows for {self.n_stages} stages, so the map has {count}.")
        with job.stage("modes of the stages"):
            modes = min(max(self.max_modes, self.n_spectral), every)
            spectrum = eigenpairs(cloud.spectral_graph, modes, self.laplacian, solve)
        stages = grow(cloud.graph("fuzzy"), spectrum, sizes, dimensions, self.min_dist, job)
        details = {
            "stage_modes": [*sizes, every],
            "reconstruction_error": reconstruction_errors(stages).tolist(),
            "spectral_response": spectral_response(spectrum, stages[:, -1]).tolist(),
        }
        space = Stages(count, dimensions, job)
        return Drawing(space.places(stages), space, details)
