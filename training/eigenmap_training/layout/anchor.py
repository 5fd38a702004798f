"""A penalty that keeps each row near a target position, and so preserves global structure."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from eigenmap_training.layout.forces import Array
from eigenmap_training.runtime.devices import to_tensor

# In the units of the layout's kernel.
_SMALL_VARIANCE = 4.0


@dataclass(frozen=True)
class AnchorPenalty:
    """The pseudo-Huber penalty sum_i w_i sqrt(|y_i - s a_i|^2 / v + delta^2).

    s is the least-squares scale of the anchors a_i, and v the mean square of Y, so the penalty
    does not depend on the size of the embedding. Its gradient treats both as constants, which
    makes it shrink the embedding. Repulsion balances that, except in an embedding that early
    exaggeration has made small. There the shrinking part is removed, or the map would collapse.

    Attributes
    ----------
    anchors : ndarray of shape (n, n_components)
        Centred, with a standard deviation of 1.
    weight : float or ndarray of shape (n,)
    delta : float
        The distance, in standard deviations of Y, at which the penalty turns from quadratic to
        linear.
    """

    anchors: Array
    weight: Array | float
    delta: float = 1.0

    def to(self, device: torch.device) -> Self:
        """The same penalty for tensors on `device`."""
        anchors, weight = to_tensor(self.anchors, device), np.atleast_1d(self.weight)
        return replace(self, anchors=anchors, weight=to_tensor(weight, device))

    def __call__(self, Y: Array, repulsion: Array) -> Array:
        """The gradient at Y, as a `tsne.Penalty`."""
        offsets, variance = Y - (Y * self.anchors).mean() * self.anchors, (Y * Y).mean()
        # NumPy adds whole columns much faster than it sums along a short axis.
        norms = (sum((offsets * offsets).T) + self.delta**2 * variance) ** 0.5
        gradient = offsets * (self.weight / (norms * variance**0.5))[:, None]
        shrinking = (gradient * Y).mean() / variance
        return gradient - shrinking / (1 + variance / _SMALL_VARIANCE) * Y
