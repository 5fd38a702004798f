"""Fitting `NoveltyScore`, and the map's fade, to cross-validated rows."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eigenmap.rows import dense_float32
from eigenmap.scaling import row_norms
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.novelty.folds import UnseenRows
from eigenmap_training.novelty.score import EmptyRowTerm, NoveltyScore, ResidualTerm, neighbor_term
from eigenmap_training.novelty.split import SampleSplit
from eigenmap_training.out_of_sample.maps import Fade
from eigenmap_training.runtime.devices import to_numpy, to_tensor

# The share of cross-validated rows beyond a threshold. The model has more landmarks than a fold
# has, which lowers it to about 1%.
_TAIL_SHARE = 0.012
# A ridge is added to every variance before whitening, as a share of their mean. A small one finds
# fine breaks of a relation between columns; the largest leaves the distance Euclidean.
_RIDGES = (0.004, 0.1, 1.0, 100.0)
# The smallest ridge is used unless another makes the scores' tail shorter by this factor, which is
# more than chance does.
_TAIL_TOLERANCE = 1.06
# A residual this many standard deviations over its mean adds as much as a median neighbour term.
# Fewer would find more faults among hundreds of sensors, and fewer new topics among texts.
_RESIDUAL_DEVIATIONS = 4.0
# The floor of the neighbour term, as a share of the median squared residual.
_MIN_TERM_PER_RESIDUAL = 0.01
_MIN_HELD_OUT_ROWS = 3
_MAX_SPREAD_RATIO = 1.25
# The fade is wider where the distances have a long tail, as they do in few dimensions.
_MIN_FADE_WIDTH = 0.3
_FADE_PER_TAIL = 3.0
_TINY = 1e-24


def fit_novelty(unseen: UnseenRows, split: SampleSplit) -> tuple[NoveltyScore, float]:
    """Whiten by the covariance of the offsets from landmarks or, for a series, of the rows.

    A series wanders along its slow directions, much farther than its offsets suggest. Other rows
    are whitened less if whitening lengthens the tail of their scores. It does so where the
    weak directions are columns that are rarely on, such as the border of an image.

    Also returns the share of the held-out rows that are novel in the cross-validation.
    """
    sample, series = split.sample, split.series
    pca = sample.pca[np.flatnonzero(sample.is_unique)]
    n, width = pca.shape
    folds = unseen.offsets.split(unseen.fold_sizes)
    parts = (pca - pca.mean(0)).tensor_split(len(folds)) if series else folds
    scatters = torch.stack([_scatter(part.reshape(-1, width)) for part in parts])
    # The covariance of few rows is noisy, so it is shrunk further.
    ridges = [ridge + (width / n) ** 3 for ridge in (_RIDGES[:1] if series else _RIDGES)]
    total = scatters.sum(0)
    by_fold = [
        _terms(f, total - scatter, ridges) for f, scatter in zip(folds, scatters, strict=True)
    ]
    # Rows that the axes miss altogether coincide in `pca`, which must not make the threshold 0.
    floor = _MIN_TERM_PER_RESIDUAL * float(unseen.residual.median()) + _TINY
    candidates = torch.cat(by_fold, 1).clamp(min=floor)
    tails = np.array([_tail_length(each) for each in to_numpy(candidates)])
    choice = 0 if tails[0] <= _TAIL_TOLERANCE * tails.min() else int(tails.argmin())
    squared, (variances, axes) = _as_held_out(candidates[choice], unseen), _spectrum(total)
    typical = float(squared.median())
    term = _residual_term(unseen, typical) if sample.builder.projection.has_residual else None
    if term is not None:
        squared = squared + term(_as_held_out(unseen.residual, unseen))
    threshold = _quantile(squared, 1 - _TAIL_SHARE)
    term = term and term._replace(scale=term.scale * threshold)
    whitening = axes / _deviations(variances, ridges[choice]) / threshold
    is_novel = to_numpy(squared.sqrt() > threshold)
    share = is_novel[unseen.is_held_out].mean() if unseen.is_held_out.any() else is_novel.mean()
    return NoveltyScore(whitening, term, _empty_row_term(sample)), float(share)


def fit_fade(unseen: UnseenRows) -> Fade:
    """The fade starts at the distance from the nearest landmark that few ordinary rows exceed."""
    squared = _as_held_out(unseen.offsets[:, 0].square().sum(1) + unseen.residual, unseen)
    common, rare = (_quantile(squared, level) for level in (0.9, 1 - _TAIL_SHARE))
    return Fade(rare, max(_MIN_FADE_WIDTH, _FADE_PER_TAIL * (1 - common / rare)))


def _scatter(vectors: Tensor) -> Tensor:
    return vectors.double().T @ vectors.double()


def _spectrum(scatter: Tensor) -> tuple[Tensor, Tensor]:
    """The variances, scaled to a mean of 1, and their axes."""
    variances, axes = torch.linalg.eigh(scatter / scatter.diagonal().mean().clamp(min=1e-300))
    return variances.clamp(min=0).float(), axes.float()


def _deviations(variances: Tensor, ridge: float) -> Tensor:
    """The regularised standard deviations, whose squares still have a mean of 1."""
    return ((variances + ridge) / (1 + ridge)).sqrt()


def _terms(offsets: Tensor, scatter: Tensor, ridges: list[float]) -> Tensor:
    """The neighbour terms (n_ridges, n) of one fold, whitened by the `scatter` of the others."""
    variances, axes = _spectrum(scatter)
    rotated, distances = offsets @ axes, offsets.norm(dim=2)
    return torch.stack(
        [neighbor_term(rotated / _deviations(variances, r), distances) for r in ridges]
    )


def _tail_length(scores: NDArray[np.float32]) -> float:
    """The geometric mean of the highest 3% of the scores, over their median."""
    logs = np.log(scores)
    return float(np.exp(logs[logs >= np.quantile(logs, 0.97)].mean() - np.median(logs)))


def _residual_term(unseen: UnseenRows, typical: float) -> ResidualTerm:
    """`typical` is the median neighbour term."""
    residuals = to_numpy(unseen.residual).astype(float) ** 0.5
    if unseen.is_held_out.sum() >= _MIN_HELD_OUT_ROWS:
        residuals = residuals[unseen.is_held_out]
    # The floor is for tables of low rank, whose residuals are only rounding.
    floor = 0.002 * (float(unseen.pca.norm(dim=1).median()) + residuals.mean()) + _TINY**0.5
    deviation = max(float(residuals.std()), floor)
    return ResidualTerm(float(residuals.mean()), _RESIDUAL_DEVIATIONS * deviation / typical**0.5)


def _empty_row_term(sample: TrainingSample) -> EmptyRowTerm | None:
    """In a wide table that is mostly zeros, a row under half as long as any other is unusual."""
    projection = sample.builder.projection
    is_sparse = np.mean(dense_float32(sample.points[:: 1 + len(sample) // 20]) == 0) > 0.5
    if not projection.has_residual or sample.scaler.metric.normalizes or not is_sparse:
        return None
    shortest = float(row_norms(sample.points).min())
    return EmptyRowTerm(projection.offset, shortest / 2) if shortest**2 > _TINY else None


def _quantile(squared: Tensor, level: float) -> float:
    """A quantile of the distances whose squares are given."""
    return max(float(squared.quantile(level)), _TINY) ** 0.5


def _as_held_out(squared: Tensor, unseen: UnseenRows) -> Tensor:
    """Squared distances, corrected to what they would be had the axes seen none of the rows.

    The hold-out is often too small for a high quantile. So the other rows give the shape of the
    distribution, after their logarithms are given the hold-out's mean, and about its spread.
    """
    is_new = unseen.is_held_out
    if not _axes_overfit(to_numpy(unseen.residual), is_new):
        return squared
    logs = np.log(to_numpy(squared).astype(float).clip(_TINY))
    new, old = logs[is_new], logs[~is_new]
    # The hold-out's spread is noisy, and the others' is biased: take their geometric mean.
    spread = min(np.sqrt(new.std() * old.std()), _MAX_SPREAD_RATIO * new.std())
    logs[~is_new] = new.mean() + (old - old.mean()) * spread / max(old.std(), 1e-9)
    return to_tensor(np.exp(logs), squared.device)


def _axes_overfit(residual: NDArray[np.float32], is_held_out: NDArray[np.bool_]) -> bool:
    """Whether held-out rows have larger residuals than the others, by three standard errors."""
    new, old = residual[is_held_out].astype(float), residual[~is_held_out].astype(float)
    if len(new) < _MIN_HELD_OUT_ROWS or not len(old):
        return False
    return bool(new.mean() - old.mean() > 3 * new.std() / len(new) ** 0.5)
