"""The GrEASE estimator."""

from dataclasses import KW_ONLY, dataclass

from eigenmap_training.estimators.base import Estimator
from eigenmap_training.estimators.docstrings import documented


@documented
@dataclass(repr=False, eq=False)
class GrEASE(Estimator):
    """A spectral embedding (Laplacian eigenmap) that extends to new rows.

    A neural network maps a row's principal components to the first non-trivial eigenfunctions of
    the neighbour graph's Laplacian. ``solver="minibatch"`` trains it on the graphs of batches and
    then separates the eigenvectors, after [1]_. ``solver="graph"``, the default where memory
    allows, is not from the paper: it solves the whole graph, and regresses on the eigenvectors.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    References
    ----------
    .. [1] N. Ben-Ari, A. Yacobi and U. Shaham, "Generalizable Spectral Embedding with an
       Application to UMAP", 2025.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from eigenmap_training import GrEASE
    >>> X = load_digits().data
    >>> grease = GrEASE(n_components=4, max_iter=20).fit(X[:300])
    >>> grease.transform(X[300:305]).shape, grease.eigenvalues_.shape
    ((5, 4), (4,))
    """

    n_components: int = 10
    _: KW_ONLY
    n_neighbors: int = 20

    @property
    def _n_modes(self) -> int:
        return self.n_components
