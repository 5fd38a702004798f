"""A penalty that keeps each row near a target position, and so preserves global structure."""

from dataclasses import dataclass

import numpy as np

from eigenmap_training.layout.forces import Floats32


@dataclass(frozen=True)
class AnchorPenalty:
    """The pseudo-Huber penalty sum_i w_i sqrt(|y_i - s a_i|^2 / v + delta^2).

    s is the least-squares scale of the anchors a_i, and v the mean square of Y, so the penalty
    does not depend on the size of the embedding. Its gradient treats both as constants.

    Attributes
    ----------
    anchors : ndarray of shape (n, n_components)
        Centred, with a standard deviation of 1.
    weight : float or ndarray of shape (n,)
    delta : float
        The distance, in standard deviations of Y, at which the penalty turns from quadratic to
        linear.
    """

    anchors: Floats32
    weight: Floats32 | float
    delta: float = 1.0

    def __call__(self, Y: Floats32, repulsion: Floats32) -> Floats32:
        """The gradient at Y, as a `tsne.Penalty`."""
        scale = np.einsum("ij,ij", Y, self.anchors) / self.anchors.size
        offsets, variance = Y - scale * self.anchors, np.einsum("ij,ij", Y, Y) / Y.size
        norms = np.sqrt(np.einsum("ij,ij->i", offsets, offsets) + self.delta**2 * variance)
        return offsets * (self.weight / (norms * np.sqrt(variance)))[:, None]
