"""Whether a window differs from the training rows by more than chance, and by enough to matter.

Each score is an effect divided by the least effect that counts, so 1 is the threshold. A row
that is sent again counts in the effect, but is no new evidence: the noise is that of the window's
`distinct` rows.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist
from scipy.special import bdtrik, rel_entr

from eigenmap.reference import Regions
from eigenmap.spectrum import Floats

# The share of ordinary windows that pass each limit by chance.
_FALSE_ALARMS = 0.002
# In rounds, which bounds their memory.
_RESAMPLES, _ROUNDS = 3000, 12
# What a training row is worth as evidence of where new rows fall, since the model and its regions
# were fitted to it. This matters up to a few thousand training rows.
_TRAINING_ROW_WORTH = 1 / 3
# How many regions are joined around each one.
_NEIGHBOURHOODS = (2, 4, 8, 16, 32)
# The least Cohen's h that counts however long the window: from 10% of the rows to 14%, say.
_LEAST_EFFECT = 0.12
# Small groups fall empty by chance so often that, at full weight, they would set the limit.
_SHRINKING_WEIGHT = 0.75
# The novelty threshold is itself an estimate: ordinary new rows pass it up to this often.
_ORDINARY_NOVEL_SHARE = 0.03


@dataclass(frozen=True)
class Change:
    """Neighbouring regions whose joint share of the window is not that of the training rows."""

    regions: list[int]
    share: float
    training_share: float


class MixTest:
    """A scan over overlapping groups of near regions, so that a change shows at its own scale,
    from a corner of one cluster to half of the map, wherever the borders happen to fall.

    A group's effect is the root of its likelihood-ratio statistic (Kulldorff's scan), times the
    noise sqrt(1 / window + 1 / training rows). That is close to Cohen's h, whatever the sizes, but
    quicker to see rows gather where there were few.
    """

    def __init__(self, regions: Regions) -> None:
        self._counts = regions.counts
        self._groups = _groups(regions.centres)
        self._sums = self._groups.T.astype(np.float32)
        self._limit = cache(self._resampled_limit)

    def compare(self, regions: NDArray[np.integer], distinct: int) -> tuple[float, list[Change]]:
        """The score of a window's `regions`, and the changes past 1: largest first, disjoint."""
        counts = np.bincount(regions, minlength=len(self._counts))
        # In units of the noise, the limit changes so slowly that sizes can share one.
        noise = _noise(distinct, _TRAINING_ROW_WORTH * self._counts.sum())
        chance = self._limit(2 ** distinct.bit_length()) * noise
        scores = self._effects(counts, self._counts) / max(chance, _LEAST_EFFECT)
        changes: list[Change] = []
        taken = np.zeros(len(counts), bool)
        for group in self._groups[np.argsort(-scores)[: np.count_nonzero(scores > 1)]]:
            if not taken[group].any():
                taken |= group
                shares = (float(each[group].sum() / each.sum()) for each in (counts, self._counts))
                changes.append(Change(np.flatnonzero(group).tolist(), *shares))
        return float(scores.max()), changes

    def _effects(self, window: NDArray[np.integer], training: NDArray[np.integer]) -> Floats:
        """[..., regions] counts to [..., groups]."""
        n, total = (each.sum(-1, keepdims=True).astype(float) for each in (window, training))
        share, usual = (
            (each.astype("f4") @ self._sums) / size
            for each, size in [(window, n), (training, total)]
        )
        pooled = (n * share + total * usual) / (n + total)
        ratio = 2 * (n * _divergence(share, pooled) + total * _divergence(usual, pooled))
        effects = np.sqrt(ratio.clip(0) * (1 / n + 1 / total))
        return np.where(share > usual, effects, _SHRINKING_WEIGHT * effects)

    def _resampled_limit(self, size: int) -> float:
        """Both sides are drawn again, since the training rows were a sample too."""
        rng, total = np.random.default_rng(0), self._counts.sum()
        draw = partial(rng.multinomial, pvals=self._counts / total, size=_RESAMPLES // _ROUNDS)
        largest = [self._effects(draw(size), draw(total)).max(axis=1) for _ in range(_ROUNDS)]
        return float(np.quantile(largest, 1 - _FALSE_ALARMS)) / _noise(size, total)


def novel_score(novel: NDArray[np.bool_], distinct: int, measured_share: float) -> float:
    """The novel share, over the most that an ordinary window holds. `measured_share` is the
    trainer's, from rows that the landmarks did not see.
    """
    ordinary = min(max(_ORDINARY_NOVEL_SHARE, 1.5 * measured_share), 0.5)
    most = np.ceil(bdtrik(1 - _FALSE_ALARMS, distinct, ordinary))
    return float(novel.mean() * distinct / most)


def _divergence(share: Floats, expected: Floats) -> Floats:
    return rel_entr(share, expected) + rel_entr((1 - share).clip(0), (1 - expected).clip(0))


def _noise(window_rows: float, training_rows: float) -> float:
    return float(np.sqrt(1 / window_rows + 1 / training_rows))


def _groups(centres: NDArray[np.float32]) -> NDArray[np.bool_]:
    """[groups, regions]: each region, each merge of Ward's clustering, and each neighbourhood."""
    branches = list(np.eye(len(centres), dtype=bool))
    if len(centres) > 1:
        for left, right in linkage(centres, "ward")[:, :2].astype(int):
            branches.append(branches[left] | branches[right])
    ranks = cdist(centres, centres).argsort(axis=1).argsort(axis=1)
    return np.unique(np.vstack([branches, *(ranks < size for size in _NEIGHBOURHOODS)]), axis=0)
