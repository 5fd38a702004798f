"""Fitting an `Interpolator` with Jacobians, for k-means landmarks or a smooth embedding."""

import torch
from torch import Tensor

from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.out_of_sample.interpolation import (
    LOCAL_SCALE_ROWS,
    Interpolator,
    median_scale,
)
from eigenmap_training.runtime.threads import parallel_map

# The rows that each Jacobian is fitted to. More make it less noisy, and less local.
_JACOBIAN_ROWS = 64
# A larger ridge shrinks the Jacobians: more neighbours are kept, but rows clump at the landmarks.
_RIDGE = 0.7
_ROBUST_ITERATIONS = 3


def nearby_rows(centers: Tensor, pca: Tensor) -> Tensor:
    """For each landmark, the indices of the rows that it is fitted to, nearest first."""
    return nearest(centers, pca, min(len(pca), _JACOBIAN_ROWS))


def fit_local_linear(
    centers: Tensor, nearby: Tensor, pca: Tensor, embedding: Tensor
) -> Interpolator:
    """Fit the landmarks at `centers` to the `pca` coordinates and `embedding` of `nearby` rows."""
    # A landmark's embedding is a robust mean over as many rows as it represents, which may be one.
    members = embedding[nearby[:, : round(len(pca) / len(centers) + 0.4)]]
    location = members.transpose(1, 2).contiguous().sort().values[..., members.shape[1] // 2]
    closest = embedding[nearby[:, : min(LOCAL_SCALE_ROWS, 2 + len(pca) // 10)]]
    scales = (closest - location[:, None]).norm(dim=2).quantile(0.5, dim=1)
    local_scale = median_scale(scales, embedding)
    for _ in range(_ROBUST_ITERATIONS):
        weights = _cauchy_weights(members - location[:, None], local_scale)
        location = (weights * members).sum(1) / weights.sum(1)
    bandwidths = 2 * scales.clamp(local_scale / 2, 2 * local_scale)

    def fit_block(i: Tensor) -> Tensor:
        offsets = pca[nearby[i]] - centers[i, None]
        return _jacobians(offsets, embedding[nearby[i]] - location[i, None], bandwidths[i])

    blocks = torch.arange(len(centers), device=centers.device).split(128)
    jacobians = torch.cat(parallel_map(fit_block, blocks))
    return Interpolator(location, local_scale, jacobians)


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
