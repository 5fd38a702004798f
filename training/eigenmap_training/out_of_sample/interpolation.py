"""Local linear interpolation of the embedding between landmarks.

Landmark l, with centre c_l, has an embedding y_l and a Jacobian J_l. For a row x it predicts
y_l + J_l (x - c_l). The result is a robust weighted mean of the nearest landmarks' predictions.
"""

import math

import torch
from torch import Tensor, nn

from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.out_of_sample.landmarks import NearestLandmarks
from eigenmap_training.runtime.threads import parallel_map

# The rows that each Jacobian is fitted to. More make it less noisy, and less local.
_JACOBIAN_ROWS = 64
# A larger ridge shrinks the Jacobians: more neighbours are kept, but rows clump at the landmarks.
_RIDGE = 0.7
# The embedding's local scale is the median distance from a landmark to this many of its rows.
_LOCAL_SCALE_ROWS = 15
# The scale of the robust mean, in local scales. Larger averages out more noise; smaller keeps the
# gaps between clusters empty.
_ROBUST_SCALE = 2.25
_ROBUST_ITERATIONS = 3
# The bound on J_l (x - c_l), in local scales. It only affects rows far from every landmark.
_MAX_DISPLACEMENT = 20.0


class LocalLinearInterpolator(nn.Module):
    """Maps `NearestLandmarks` to embedding coordinates (n, n_channels).

    A landmark has the weight (1 - r) / (r + 0.1)^2, where r is its distance divided by that of the
    farthest of the nearest landmarks. Its weight is thus 0 when it leaves that set, which makes
    the map continuous. Iterative reweighting then discounts outlying predictions, so that a row
    lands in one cluster rather than between two.

    Parameters
    ----------
    embedding : Tensor of shape (n_landmarks, n_channels)
    jacobians : Tensor of shape (n_landmarks, n_channels, n_pca_components)
    local_scale : float
    """

    embedding: Tensor
    jacobians: Tensor

    def __init__(self, embedding: Tensor, jacobians: Tensor, local_scale: float) -> None:
        super().__init__()
        self._unit = _ROBUST_SCALE * local_scale
        self._gain = float(jacobians.abs().max()) / 1024 or 1.0
        self.register_buffer("embedding", embedding / self._unit)
        # Three digits are enough for a Jacobian, and float16 halves the file.
        self.register_buffer("jacobians", (jacobians / self._gain).half().float())

    def forward(self, neighbors: NearestLandmarks) -> Tensor:
        jacobians = (self.jacobians * (self._gain / self._unit))[neighbors.indices]
        limit = _MAX_DISPLACEMENT / _ROBUST_SCALE
        displacements = (jacobians * neighbors.offsets.unsqueeze(2)).sum(3).clamp(-limit, limit)
        predictions = _batch_last(self.embedding[neighbors.indices] + displacements)
        weights = landmark_weights(_batch_last(neighbors.distances), dim=0)
        mean = _weighted_mean(predictions, weights)
        for _ in range(_ROBUST_ITERATIONS):
            deviation = 1 + (predictions - mean).square().sum(1, keepdim=True)
            mean = _weighted_mean(predictions, weights / deviation.square())
        return mean.T * self._unit


def landmark_weights(distances: Tensor, dim: int) -> Tensor:
    """The interpolation weights of a row's nearest landmarks, which lie along `dim`."""
    ratios = distances / (distances.amax(dim, keepdim=True) + 1e-30)
    # Slightly over 1, so that the weights are not all 0 when the distances are all equal.
    return (1.000001 - ratios) / (ratios + 0.1).square()


def nearby_rows(centers: Tensor, pca: Tensor) -> Tensor:
    """For each landmark, the indices of the rows that it is fitted to, nearest first."""
    return nearest(centers, pca, min(len(pca), _JACOBIAN_ROWS))


def fit_interpolator(
    centers: Tensor, nearby: Tensor, pca: Tensor, embedding: Tensor
) -> LocalLinearInterpolator:
    """Fit the landmarks at `centers` to the `pca` coordinates and `embedding` of `nearby` rows."""
    # A landmark's embedding is a robust mean over as many rows as it represents, which may be one.
    members = embedding[nearby[:, : round(len(pca) / len(centers) + 0.4)]]
    location = members.transpose(1, 2).contiguous().sort().values[..., members.shape[1] // 2]
    closest = embedding[nearby[:, : min(_LOCAL_SCALE_ROWS, 2 + len(pca) // 10)]]
    scales = (closest - location[:, None]).norm(dim=2).quantile(0.5, dim=1)
    local_scale = max(float(scales.quantile(0.5)), 1e-4 * float(embedding.std()), 1e-30)
    for _ in range(_ROBUST_ITERATIONS):
        weights = _cauchy_weights(members - location[:, None], local_scale)
        location = (weights * members).sum(1) / weights.sum(1)
    bandwidths = 2 * scales.clamp(local_scale / 2, 2 * local_scale)

    def fit_block(i: Tensor) -> Tensor:
        offsets = pca[nearby[i]] - centers[i, None]
        return _jacobians(offsets, embedding[nearby[i]] - location[i, None], bandwidths[i])

    blocks = torch.arange(len(centers), device=centers.device).split(128)
    return LocalLinearInterpolator(
        location, torch.cat(parallel_map(fit_block, blocks)), local_scale
    )


def _jacobians(offsets: Tensor, displacements: Tensor, bandwidths: Tensor) -> Tensor:
    """Ridge regressions of `displacements` on `offsets`, discounting those beyond a bandwidth."""
    weights = _cauchy_weights(displacements, bandwidths[:, None, None])
    weighted = offsets * weights
    gram = weighted.mT @ weighted
    diagonal = gram.diagonal(dim1=1, dim2=2)
    diagonal += _RIDGE * diagonal.sum(1, keepdim=True) / weights.square().sum(1) + 1e-30
    factor = torch.linalg.cholesky(gram)
    return torch.cholesky_solve(weighted.mT @ (displacements * weights), factor).mT


def _cauchy_weights(offsets: Tensor, scale: Tensor | float) -> Tensor:
    return 1 / (1 + (offsets / scale).square().sum(2, keepdim=True))


def _weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum(0) / weights.sum(0)


def _batch_last(values: Tensor) -> Tensor:
    """Reorder (n, k, n_channels) or (n, k) to (k, n_channels or 1, n).

    ONNX Runtime is slow along a short last axis, and its optimiser would undo a plain permutation.
    """
    k, n_channels = int(values.shape[1]), math.prod(int(size) for size in values.shape[2:])
    return values.reshape(-1, k * n_channels).T.reshape(k, n_channels, -1)
