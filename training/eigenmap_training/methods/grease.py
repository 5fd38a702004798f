"""GrEASE (Ben-Ari, Yacobi and Shaham, 2025): a spectral embedding that places new rows."""

from dataclasses import KW_ONLY, dataclass

from eigenmap_training.estimator import Estimator


@dataclass(repr=False, eq=False)
class GrEASE(Estimator):
    """`transform` gives the graph Laplacian's first `n_components` non-trivial eigenfunctions.

    >>> grease = GrEASE(n_components=10).fit(rows)
    >>> grease.transform(new_rows), grease.eigenvalues_
    """

    n_components: int = 10
    _: KW_ONLY
    n_neighbors: int = 20

    @property
    def _mode_count(self) -> int:
        return self.n_components
