"""Interpolation of the embedding between landmarks.

Each of a row's nearest landmarks predicts its position: the landmark's own embedding y_l or, with a
Jacobian J_l, y_l + J_l (x - c_l). The result is a robust weighted mean of these predictions.
"""

import torch
from torch import Tensor, nn

from eigenmap_training.out_of_sample.landmarks import NearestLandmarks

# The embedding's local scale is the median distance from a point to this many others near it.
LOCAL_SCALE_ROWS = 15
# The bandwidth of the robust mean, in local scales. Larger averages out more noise; smaller keeps
# the gaps between clusters empty.
_BANDWIDTH = 3.0
# A larger power gives the densest group of predictions more weight, and makes the map steeper
# between two groups.
_DENSITY_POWER = 16
# Weights fall with this power of the distance. More keeps labels better, and fewer neighbours.
_DISTANCE_POWER = 5
# The weights taper to 0 over this last share of the farthest landmark's distance. In many
# dimensions all distances lie near that one, and a wider taper would use only the nearest few.
_TAPER = 0.08
# The bound on J_l (x - c_l), in local scales. It only affects rows far from every landmark.
_MAX_DISPLACEMENT = 30.0
# A larger power follows the vote between classes more closely, and makes the map steeper at a tie.
_VOTE_POWER = 16


class Interpolator(nn.Module):
    """Maps `NearestLandmarks` to embedding coordinates (n, n_channels).

    Parameters
    ----------
    embedding : Tensor of shape (n_landmarks, n_channels)
    local_scale : float
    jacobians : Tensor of shape (n_landmarks, n_channels, n_pca_components), optional
    priors : Tensor of shape (n_landmarks,), optional
        Factors on the landmarks' weights.
    classes : Tensor of shape (n_landmarks,), optional
        The landmarks' classes, or -1. A row then joins the class that has most of its weight.
    """

    embedding: Tensor
    jacobians: Tensor | None
    priors: Tensor | None
    classes: Tensor | None

    def __init__(
        self,
        embedding: Tensor,
        local_scale: float,
        jacobians: Tensor | None = None,
        priors: Tensor | None = None,
        classes: Tensor | None = None,
    ) -> None:
        super().__init__()
        self._unit = _BANDWIDTH * local_scale
        # Channels come first and rows last, since ONNX Runtime is slow along a short last axis.
        self.register_buffer("embedding", (embedding / self._unit).T.contiguous())
        if jacobians is not None:
            self._gain = float(jacobians.abs().max()) / 1024 or 1.0
            # Three digits are enough for a Jacobian, and float16 halves the file.
            jacobians = (jacobians / self._gain).half().float().transpose(0, 1).contiguous()
        self.register_buffer("jacobians", jacobians)
        self.register_buffer("priors", priors)
        self.register_buffer("classes", classes)

    def forward(self, neighbors: NearestLandmarks) -> Tensor:
        predictions = self.embedding[:, neighbors.indices]
        if self.jacobians is not None:
            jacobians = (self.jacobians * (self._gain / self._unit))[:, neighbors.indices]
            limit = _MAX_DISPLACEMENT / _BANDWIDTH
            predictions = predictions + (jacobians * neighbors.offsets).sum(3).clamp(-limit, limit)
        weights = landmark_weights(neighbors.distances)
        if self.priors is not None:
            weights = weights * self.priors[neighbors.indices]
        if self.classes is not None:
            weights = weights * _class_votes(self.classes[neighbors.indices], weights)
        return robust_mean(predictions, weights).T * self._unit


def landmark_weights(distances: Tensor) -> Tensor:
    """The weights of the nearest landmarks, from their distances. Both have shape (k, n).

    A training row's own landmark outweighs all others. A weight is 0 when its landmark leaves the
    set of the nearest, which makes the map continuous.
    """
    ratios = distances / (distances.amax(0) + 1e-30)
    # Slightly over 1, so that the weights are not all 0 when the distances are all equal.
    return (1.000001 - ratios).clamp(max=_TAPER) * (ratios + 0.1) ** -_DISTANCE_POWER


def robust_mean(points: Tensor, weights: Tensor) -> Tensor:
    """The mode (n_channels, n) of the `points` (n_channels, k, n), with `weights` (k, n).

    One mean-shift step is taken from each point, with the kernel 1 / (1 + d^2)^2. The results are
    averaged, with each starting point's weight times a high power of the density there. So a row
    lands in one cluster rather than between two, and the result is still a continuous function.
    """
    offsets = points.unsqueeze(2) - points.unsqueeze(1)
    spread = 1 + (offsets * offsets).sum(0)
    affinities = weights / (spread * spread)
    densities = affinities.sum(1, keepdim=True)
    starts = weights.unsqueeze(1) * (densities / densities.amax(0)) ** _DENSITY_POWER
    weights = (starts * affinities).sum(0)
    return (points * weights).sum(1) / weights.sum(0)


def median_scale(scales: Tensor, embedding: Tensor) -> float:
    """The median of the points' local `scales`, kept above the rounding of the `embedding`."""
    return max(float(torch.quantile(scales, 0.5)), 1e-4 * float(embedding.std()), 1e-30)


def _class_votes(classes: Tensor, weights: Tensor) -> Tensor:
    """Factors (k, n) that are 1 for the winning class and for unlabelled landmarks, else near 0."""
    is_labeled = classes >= 0
    votes = ((classes.unsqueeze(1) == classes).float() * (weights * is_labeled.float())).sum(1)
    # The weight of unlabelled landmarks counts for every class, so that the factors are continuous.
    votes = votes + (weights * (~is_labeled).float()).sum(0)
    return torch.where(is_labeled, (votes / votes.amax(0)) ** _VOTE_POWER, 1.0)
