"""The LaptSNE estimator."""

from dataclasses import dataclass

from eigenmap.errors import InputError
from eigenmap_training.estimators.base import MapEstimator
from eigenmap_training.estimators.docstrings import documented
from eigenmap_training.layout.laptsne import LaptSNELayout


@documented
@dataclass(kw_only=True, repr=False, eq=False)
class LaptSNE(MapEstimator):
    """t-SNE with a penalty that contracts each cluster.

    The loss [1]_ is KL(P, Q), plus `contraction` times the mean of the `n_clusters` smallest
    eigenvalues of the map's own Laplacian. New rows are interpolated between landmarks.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    n_clusters_ : int
        The number of clusters that were contracted.
    {attributes}

    References
    ----------
    .. [1] Y. Sun, Y. Han and J. Fan, "Laplacian-based Cluster-Contractive t-SNE for High
       Dimensional Data Visualization", 2022.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from eigenmap_training import LaptSNE
    >>> X = load_digits().data
    >>> LaptSNE(n_clusters=10, max_iter=20).fit(X[:300]).transform(X[300:305]).shape
    (5, 2)
    """

    perplexity: float = 15.0
    contraction: float = 4.0
    n_clusters: int | None = None
    optimiser: str = "minibatch"
    n_landmarks: int | None = None

    def _layout(self) -> LaptSNELayout:
        if self.n_landmarks and self.n_clusters and self.n_landmarks <= self.n_clusters:
            raise InputError(
                f"{self.n_landmarks} landmarks cannot show {self.n_clusters} clusters: "
                "n_landmarks must be more than n_clusters."
            )
        return LaptSNELayout(
            n_components=self.n_components,
            perplexity=self.perplexity,
            contraction=self.contraction,
            n_clusters=self.n_clusters,
            exact=self.optimiser == "exact",
            n_landmarks=self.n_landmarks,
        )
