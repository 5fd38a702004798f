"""NUMAP (Ben-Ari, Yacobi and Shaham, 2025): a UMAP that is a function of the spectral embedding."""

from dataclasses import KW_ONLY, dataclass

from eigenmap_training.cloud import Cloud
from eigenmap_training.estimator import Estimator
from eigenmap_training.extension import Drawing
from eigenmap_training.job import Job, array
from eigenmap_training.layout import lay_out, principal_plane, spectral_start
from eigenmap_training.modes import Eigenfunctions
from eigenmap_training.paper_map import fit_paper_map


@dataclass(repr=False, eq=False)
class NUMAP(Estimator):
    """`transform` gives a row's place on a map of `n_components` dimensions.

    >>> numap = NUMAP().fit(rows)
    >>> numap.embedding_, numap.transform(new_rows)

    With `refine`, the training rows move freely from their spectral places, and landmarks carry
    that sharper map to new rows. Without, one network draws the map, as in the paper.
    """

    n_components: int = 2
    _: KW_ONLY
    n_spectral: int = 10
    min_dist: float = 0.1
    refine: bool = True

    @property
    def _mode_count(self) -> int:
        return self.n_spectral

    def _draw(self, cloud: Cloud, eigenfunctions: Eigenfunctions, job: Job) -> Drawing:
        dimensions, min_dist = self.n_components, self.min_dist
        if not self.refine:
            W = cloud.graph("fuzzy")
            return Drawing(
                fit_paper_map(cloud.scores, W, eigenfunctions, dimensions, min_dist, job)
            )
        anchors = principal_plane(array(cloud.scores), dimensions)
        start = spectral_start(anchors, array(eigenfunctions.modes.evaluate(cloud.scores)))
        return Drawing(lay_out(cloud.graph("laplace"), start, anchors, min_dist, job))
