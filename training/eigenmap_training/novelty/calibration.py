"""Fitting `NoveltyScore`, and the map's fade, to cross-validated rows."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap_training.novelty.folds import UnseenRows
from eigenmap_training.novelty.score import NoveltyScore, ResidualTerm, neighbor_term
from eigenmap_training.out_of_sample.maps import Fade
from eigenmap_training.runtime.devices import to_numpy

# The share of cross-validated rows beyond a threshold. The model has more landmarks than a fold
# has, which lowers it to about 1%.
_TAIL_SHARE = 0.012
# Added to every variance before whitening, as a share of their mean. A smaller one finds finer
# breaks of a relation between columns, and more noise in columns that hardly vary.
_RIDGE = 0.004
# A residual this many standard deviations over its mean adds as much as a median neighbour term.
# Fewer would find more faults among hundreds of sensors, and fewer new topics among texts.
_RESIDUAL_DEVIATIONS = 4.0
_MIN_TERM_PER_RESIDUAL = 0.01
_MIN_HELD_OUT_ROWS = 3
# The fade is wider where the distances have a long tail, as they do in few dimensions.
_MIN_FADE_WIDTH = 0.3
_FADE_PER_TAIL = 3.0
_TINY = 1e-24


def fit_novelty(unseen: UnseenRows, pca: Tensor, has_residual: bool, series: bool) -> NoveltyScore:
    """Whiten by the covariance of the offsets from landmarks or, for a series, of the rows `pca`.

    A series wanders along its slow directions, much farther than its offsets suggest.
    """
    n, width = pca.shape
    folds = [np.flatnonzero(unseen.folds == fold) for fold in np.unique(unseen.folds)]
    # The covariance of few rows is noisy, so it is shrunk further.
    ridge = _RIDGE + (width / n) ** 3
    if series:
        scatters = [_scatter(block - pca.mean(0)) for block in pca.tensor_split(len(folds))]
    else:
        scatters = [_scatter(unseen.offsets[rows].reshape(-1, width)) for rows in folds]
    total = torch.stack(scatters).sum(0)
    terms = [
        neighbor_term(offsets @ _whitening(total - scatter, ridge), offsets.norm(dim=2))
        for offsets, scatter in zip((unseen.offsets[rows] for rows in folds), scatters, strict=True)
    ]
    # Rows that the axes miss altogether coincide in `pca`, which must not make the threshold 0.
    squared = torch.cat(terms).clamp(min=_MIN_TERM_PER_RESIDUAL * float(unseen.residual.median()))
    typical = max(float(squared.median()), _TINY)
    term = _residual_term(unseen, typical) if has_residual else None
    if term is not None:
        squared = squared + term(unseen.residual)
    threshold = _quantile(squared, unseen, 1 - _TAIL_SHARE)
    term = term and term._replace(scale=term.scale * threshold)
    return NoveltyScore(_whitening(total, ridge) / threshold, term)


def fit_fade(unseen: UnseenRows) -> Fade:
    """The fade starts at the distance from the nearest landmark that few ordinary rows exceed."""
    squared = unseen.offsets[:, 0].square().sum(1) + unseen.residual
    common, rare = (_quantile(squared, unseen, level) for level in (0.9, 1 - _TAIL_SHARE))
    return Fade(rare, max(_MIN_FADE_WIDTH, _FADE_PER_TAIL * (1 - common / rare)))


def _scatter(vectors: Tensor) -> Tensor:
    return vectors.double().T @ vectors.double()


def _whitening(scatter: Tensor, ridge: float) -> Tensor:
    """W with W W' = inverse(C + ridge I), where C is `scatter` scaled to a mean variance of 1."""
    variances, axes = torch.linalg.eigh(scatter / scatter.diagonal().mean().clamp(min=1e-300))
    return (axes / (variances.clamp(min=0) + ridge).sqrt()).float()


def _residual_term(unseen: UnseenRows, typical: float) -> ResidualTerm:
    """`typical` is the median neighbour term."""
    residuals = to_numpy(unseen.residual).astype(float) ** 0.5
    if unseen.is_held_out.sum() >= _MIN_HELD_OUT_ROWS:
        residuals = residuals[unseen.is_held_out]
    # The floor is for tables of low rank, whose residuals are only rounding.
    floor = 0.002 * (float(unseen.pca.norm(dim=1).median()) + residuals.mean()) + _TINY**0.5
    deviation = max(float(residuals.std()), floor)
    return ResidualTerm(float(residuals.mean()), _RESIDUAL_DEVIATIONS * deviation / typical**0.5)


def _quantile(squared: Tensor, unseen: UnseenRows, level: float) -> float:
    """The quantile of the distances whose squares are given, as rows new to the axes would have it.

    The hold-out is often too small for a high quantile. So the other rows give the shape of the
    distribution, after their logarithms are given the hold-out's mean and standard deviation.
    """
    logs = np.log(to_numpy(squared).astype(float).clip(_TINY)) / 2
    if _axes_overfit(to_numpy(unseen.residual), unseen.is_held_out):
        new, old = logs[unseen.is_held_out], logs[~unseen.is_held_out]
        logs = np.r_[new, new.mean() + (old - old.mean()) * new.std() / max(old.std(), _TINY)]
    return float(np.exp(np.quantile(logs, level)))


def _axes_overfit(residual: NDArray[np.float32], is_held_out: NDArray[np.bool_]) -> bool:
    """Whether held-out rows have larger residuals than the others, by three standard errors."""
    new, old = residual[is_held_out].astype(float), residual[~is_held_out].astype(float)
    if len(new) < _MIN_HELD_OUT_ROWS or not len(old):
        return False
    return bool(new.mean() - old.mean() > 3 * new.std() / len(new) ** 0.5)
