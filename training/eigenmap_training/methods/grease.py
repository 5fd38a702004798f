"""GrEASE (Ben-Ari, Yacobi and Shaham, 2025): a spectral embedding that places new rows."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from eigenmap_training.estimator import Estimator
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.running.job import Job
from eigenmap_training.spectra.modes import Eigenfunctions


@dataclass(repr=False, eq=False)
class GrEASE(Estimator):
    """`transform` gives the graph Laplacian's first `n_components` non-trivial eigenfunctions.

    >>> grease = GrEASE(n_components=10).fit(rows)
    >>> grease.transform(new_rows), grease.eigenvalues_
    """

    n_components: int = 10
    _: KW_ONLY
    n_neighbors: int = 20

    _output: ClassVar[str] = "spectral"

    @property
    def _mode_count(self) -> int:
        return self.n_components

    def _draw(self, cloud: Cloud, eigenfunctions: Eigenfunctions, job: Job) -> None:
        return None
