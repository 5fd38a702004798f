"""The metrics, each as a Euclidean distance e between transformed rows, which are called points.

===========  ===========================================  ================================
metric       a row's point                                distance
===========  ===========================================  ================================
euclidean    the row                                      e
cosine       the row, at unit length                      e^2 / 2
correlation  the row minus its mean, at unit length       e^2 / 2
hellinger    the square root of the row, at unit length   e / sqrt(2)
hamming      indicators of the row's values               proportional to e^2
jaccard      1 where the row is not 0, at unit length     about 2 e^2 / (2 + e^2)
manhattan    the row                                      from e to e sqrt(n_features)
===========  ===========================================  ================================

The last two are not functions of e. Their neighbours are ranked by the true distance, and e serves
to find candidates and to place new rows.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Metric:
    """The steps from a row to its point, in order, and the distance factor * e^power.

    Attributes
    ----------
    name : str
    values : {"sqrt", "nonzero"} or None
        A function of each value.
    centers : bool
        Whether the row's own mean is subtracted.
    normalizes : bool
        Whether points have unit length. A row of zeros stays at the origin.
    power, factor : float
    is_exact : bool
        Whether the true distance is a function of e.
    """

    name: str
    values: Literal["sqrt", "nonzero"] | None = None
    centers: bool = False
    normalizes: bool = False
    power: int = 1
    factor: float = 1.0
    is_exact: bool = True

    def from_euclidean(self, distances: NDArray[np.floating]) -> NDArray[np.floating]:
        """The distances between rows, from those between their points."""
        converted = self.factor * distances**self.power
        # From the cosine distance of two sets. It is exact if they have the same size.
        return 2 * converted / (1 + converted) if self.name == "jaccard" else converted

    def to_euclidean(self, distance: float) -> float:
        """The inverse of `from_euclidean`, for a metric that `is_exact`."""
        return float((distance / self.factor) ** (1 / self.power))


METRICS = {
    metric.name: metric
    for metric in (
        Metric("euclidean"),
        Metric("cosine", normalizes=True, power=2, factor=0.5),
        Metric("correlation", centers=True, normalizes=True, power=2, factor=0.5),
        Metric("hellinger", "sqrt", normalizes=True, factor=0.5**0.5),
        Metric("manhattan", is_exact=False),
        Metric("jaccard", "nonzero", normalizes=True, power=2, factor=0.5, is_exact=False),
        Metric("hamming", power=2),
    )
}

UNSCALED_METRICS = ("hellinger", "jaccard", "hamming")
"""These compare the values themselves: their square roots, or whether they are 0 or equal."""
