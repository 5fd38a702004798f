"""The Isomap estimator."""

from dataclasses import dataclass

from eigenmap.errors import InputError
from eigenmap_training.estimators.base import MapEstimator
from eigenmap_training.estimators.docstrings import documented
from eigenmap_training.layout.isomap import IsomapLayout


@documented
@dataclass(kw_only=True, repr=False, eq=False)
class Isomap(MapEstimator):
    """A map that preserves geodesic distances, in the units of the scaled rows.

    Shortest paths in the neighbour graph are embedded by classical scaling [1]_, from a random
    subset of the rows if there are many. New rows are interpolated between landmarks.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    residual_variance_ : float
        1 - r^2 between geodesic and embedded distances. Near 0, the data unroll without distortion.
    {attributes}

    References
    ----------
    .. [1] J. B. Tenenbaum, V. de Silva and J. C. Langford, "A Global Geometric Framework for
       Nonlinear Dimensionality Reduction", 2000.

    Examples
    --------
    >>> from sklearn.datasets import make_swiss_roll
    >>> from eigenmap_training import Isomap
    >>> X, _ = make_swiss_roll(1000, random_state=0)
    >>> Isomap(n_neighbors=8, max_iter=5).fit(X).residual_variance_ < 0.01
    True
    """

    n_landmarks: int | None = None

    def _layout(self) -> IsomapLayout:
        if self.n_landmarks is not None and self.n_landmarks <= self.n_components:
            raise InputError(
                f"{self.n_landmarks} landmarks cannot span {self.n_components} dimensions: "
                "n_landmarks must be more than n_components."
            )
        return IsomapLayout(self.n_components, self.n_landmarks)
