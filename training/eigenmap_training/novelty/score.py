"""Novelty: a whitened distance to the nearest landmarks, plus an unusually large PCA residual."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from eigenmap_training.out_of_sample.landmarks import Landmarks, NearestLandmarks

# A landmark has full weight until this share short of the farthest one's distance, where it has
# none. So the score is continuous when the set of nearest landmarks changes.
_TAPER = 0.02
# The landmarks in the harmonic mean. More average out noise; fewer see a smaller gap.
_N_AVERAGED = 4
# Squared distances are kept within this factor of 1, so that float32 holds their reciprocals.
_RANGE = 1e24


class ResidualTerm(NamedTuple):
    """max(0, (r - `mean`) / `scale`)^2, where r is a row's distance from the span of the axes."""

    mean: float
    scale: float

    def __call__(self, squared_residual: Tensor) -> Tensor:
        return ((squared_residual.sqrt() - self.mean) / self.scale).clamp(0, _RANGE**0.5).square()


class EmptyRowTerm(nn.Module):
    """4 for a row of zeros, falling to 0 at the given `norm`. `origin` is such a row in PCA space.

    Among sparse rows of many columns, the empty row is nearer to every row than any other is, so no
    distance can make it novel.
    """

    origin: Tensor

    def __init__(self, origin: Tensor, norm: float) -> None:
        super().__init__()
        self.register_buffer("origin", origin.clone())
        self._squared_norm = norm**2

    def forward(self, pca: Tensor, squared_residual: Tensor) -> Tensor:
        squared_norm = (pca - self.origin).square().sum(1) + squared_residual
        return 4 * (1 - squared_norm / self._squared_norm).clamp(min=0)


class NoveltyScore(nn.Module):
    """Maps rows in PCA coordinates to their novelty (n,), whose threshold is 1.

    Parameters
    ----------
    whitening : Tensor of shape (n_pca_components, n_pca_components)
        Includes the threshold, as does the scale of `residual_term`.
    residual_term : ResidualTerm or None
        None if the axes span all columns.
    empty_row_term : EmptyRowTerm or None
    """

    whitening: Tensor

    def __init__(
        self,
        whitening: Tensor,
        residual_term: ResidualTerm | None,
        empty_row_term: EmptyRowTerm | None,
    ) -> None:
        super().__init__()
        self.register_buffer("whitening", whitening.contiguous())
        self.residual_term, self.empty_row_term = residual_term, empty_row_term

    def forward(
        self, pca: Tensor, residual: Tensor | None, landmarks: Landmarks, nearest: NearestLandmarks
    ) -> Tensor:
        if landmarks.needs_float64:
            # Whitening before subtracting would lose the offsets to rounding.
            offsets = nearest.offsets @ self.whitening
        else:
            # One product for each row, not for each offset. ONNX Runtime folds that of `centers`.
            centers = landmarks.centers @ self.whitening
            offsets = (pca @ self.whitening).unsqueeze(1) - centers[nearest.indices]
        squared = neighbor_term(offsets, nearest.distances)
        if self.residual_term is not None and residual is not None:
            squared = squared + self.residual_term(residual.squeeze(1))
        if self.empty_row_term is not None and residual is not None:
            squared = squared + self.empty_row_term(pca, residual.squeeze(1))
        return squared.sqrt()


def neighbor_term(offsets: Tensor, distances: Tensor) -> Tensor:
    """A squared distance (n,) from whitened `offsets` (n, k, d) and plain `distances` (n, k).

    It is the harmonic mean of the smallest squared norms, plus half the squared norm of the
    offsets' weighted mean. The second is small for a row among its landmarks, and large for one
    beside them. Both are 0 at a landmark.
    """
    ratios = distances / (distances.amax(1, keepdim=True) + 1e-30)
    # Slightly over 1, so that the weights are not all 0 when the distances are all equal.
    taper = (1.0001 - ratios).clamp(max=_TAPER)
    squared_norms = torch.linalg.vector_norm(offsets, dim=2).square().clamp(1 / _RANGE, _RANGE)
    weights = taper / taper.amax(1, keepdim=True) / squared_norms
    largest = weights.topk(min(_N_AVERAGED, int(weights.shape[1])), sorted=False).values
    mean = ((weights / weights.sum(1, keepdim=True)).unsqueeze(1) @ offsets).squeeze(1)
    return 1 / largest.mean(1) + (mean * mean).sum(1).clamp(max=_RANGE) / 2
