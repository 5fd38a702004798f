"""Whether a window differs from the training rows by more than chance, and by enough to matter.

Each score is an effect divided by the least effect that counts, so 1 is the threshold.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import linkage
from scipy.special import bdtrik

from eigenmap.reference import Regions
from eigenmap.spectrum import Floats

# The share of ordinary windows that pass each limit by chance.
_FALSE_ALARMS = 0.001
_RESAMPLES = 4000
# The least Cohen's h that counts however long the window: from 10% of the rows to 14%, say.
_LEAST_EFFECT = 0.12
# The novelty threshold is itself an estimate: ordinary new rows pass it up to this often.
_ORDINARY_NOVEL_SHARE = 0.03


@dataclass(frozen=True)
class Change:
    """Neighbouring regions whose joint share of the window is not that of the training rows."""

    regions: list[int]
    share: float
    training_share: float


class MixTest:
    """Compares shares in each region and in each branch of a tree that joins near regions, so a
    change shows at its own scale, from a corner of one cluster to half of the map.

    The effect is Cohen's h, the difference in 2 asin(sqrt(share)), whose noise is
    sqrt(1 / window + 1 / training rows) whatever the share.
    """

    def __init__(self, regions: Regions) -> None:
        self._counts = regions.counts
        self._groups = _branches(regions.centres)
        self._limit = cache(self._resampled_limit)

    def compare(self, regions: NDArray[np.integer]) -> tuple[float, list[Change]]:
        """The score of a window's `regions`, and the changes past 1: largest first, disjoint."""
        size, counts = len(regions), np.bincount(regions, minlength=len(self._counts))
        # In units of the noise, the limit changes so slowly that sizes can share one.
        chance = self._limit(2 ** size.bit_length()) * self._noise(size)
        scores = self._effects(counts, self._counts) / max(chance, _LEAST_EFFECT)
        changes: list[Change] = []
        taken = np.zeros(len(counts), bool)
        for index in np.argsort(-scores):
            group = self._groups[index]
            if scores[index] > 1 and not taken[group].any():
                taken |= group
                shares = (float(each[group].sum() / each.sum()) for each in (counts, self._counts))
                changes.append(Change(np.flatnonzero(group).tolist(), *shares))
        return float(scores.max()), changes

    def _effects(self, window: NDArray[np.integer], training: NDArray[np.integer]) -> Floats:
        """[..., regions] counts to [..., groups]."""
        return np.abs(self._angles(window) - self._angles(training))

    def _angles(self, counts: NDArray[np.integer]) -> Floats:
        """Anscombe's 3/8 steadies the noise of counts near zero."""
        within = counts.astype(np.float64) @ self._groups.T
        return 2 * np.arcsin(np.sqrt((within + 3 / 8) / (counts.sum(-1, keepdims=True) + 3 / 4)))

    def _noise(self, size: int) -> float:
        return float(np.sqrt(1 / size + 1 / self._counts.sum()))

    def _resampled_limit(self, size: int) -> float:
        """Both sides are drawn again, since the training rows were a sample too."""
        rng, total = np.random.default_rng(0), self._counts.sum()
        draws = (rng.multinomial(n, self._counts / total, _RESAMPLES) for n in (size, total))
        largest = self._effects(*draws).max(axis=1)
        return float(np.quantile(largest, 1 - _FALSE_ALARMS)) / self._noise(size)


def novel_score(novel: NDArray[np.bool_], measured_share: float) -> float:
    """The novel rows, over the most that an ordinary window holds. `measured_share` is the
    trainer's, from rows that the landmarks did not see.
    """
    ordinary = min(max(_ORDINARY_NOVEL_SHARE, 2 * measured_share), 0.5)
    most = np.ceil(bdtrik(1 - _FALSE_ALARMS, len(novel), ordinary))
    return float(novel.sum() / most)


def _branches(centres: NDArray[np.float32]) -> NDArray[np.bool_]:
    """[groups, regions]: each region alone, then each merge of Ward's clustering."""
    groups = list(np.eye(len(centres), dtype=bool))
    if len(centres) > 1:
        for left, right in linkage(centres, "ward")[:, :2].astype(int):
            groups.append(groups[left] | groups[right])
    return np.array(groups)
