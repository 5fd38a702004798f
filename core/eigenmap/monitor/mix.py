"""A test of whether the window's rows are spread over the regions as the training rows are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

from eigenmap.reference import Regions
from eigenmap.spectrum import Floats

# The share of ordinary windows that pass the limit by chance.
_FALSE_ALARMS = 0.002
# Resampling is done in rounds to bound its memory.
_RESAMPLES, _ROUNDS = 3000, 12
# The weight of a training row as evidence of where new rows fall, since the model and its regions
# were fitted to it. This matters up to a few thousand training rows.
_TRAINING_ROW_WEIGHT = 1 / 3
# How many regions are joined around each one.
_NEIGHBORHOODS = (2, 4, 8, 16, 32)
# The least Cohen's h that counts however long the window: from 10% of the rows to 14%, say.
_MIN_EFFECT = 0.12
# Small zones are empty by chance so often that, at full weight, they would set the limit.
_SHRINKING_WEIGHT = 0.75
# The nearest neighbours must show this share of the limit. More loses power near the limit.
_CONFIRMING_SHARE = 0.8
# One window of a slow series understates its correlation time. More makes faults slower to show.
_CORRELATION_MARGIN = 2
# A series may vary this much more than any stretch of the training series did.
_STRETCH_MARGIN, _STRETCHES = 1.5, 200
# During an alarm, the limit of its largest changes is multiplied by this. Lowering the limit of
# every zone would keep the alarm on by chance.
_LOWERED_LIMIT, _LOWERED_CHANGES = 0.5, 3


@dataclass(frozen=True)
class Change:
    """A zone whose share of the window is not its share of the training rows."""

    zone: int
    regions: list[int]
    share: float
    training_share: float

    @property
    def grew(self) -> bool:
        return self.share > self.training_share


class MixTest:
    """Kulldorff's scan statistic over zones: overlapping sets of near regions, of many sizes.

    A zone's effect is the root of its likelihood-ratio statistic, times the noise
    sqrt(1 / window rows + 1 / training rows). That is close to Cohen's h whatever the sizes, but
    more sensitive where there were few rows.

    `series_regions` are the regions of consecutive training rows, if those are a series.
    """

    def __init__(self, regions: Regions, series_regions: NDArray[np.integer] | None = None) -> None:
        self._counts = regions.counts
        self._series_regions = series_regions
        self._zones = _zones(regions.centres)
        self._sums = self._zones.T.astype(np.float32)
        self._chance_limit = cache(self._resample)
        self._stretch_limit = cache(self._scan_stretches)

    def compare(
        self,
        regions: NDArray[np.integer],
        n_distinct: int,
        correlation_time: float = 1.0,
        ongoing: Sequence[Change] = (),
        by_neighbor: tuple[NDArray[np.integer], NDArray[np.integer]] | None = None,
    ) -> tuple[float, list[Change]]:
        """The score of a window's `regions`, and the changes above 1: largest first, disjoint.

        `ongoing` are the changes that the previous test found. `by_neighbor` are the regions of the
        nearest training row, for the window's rows and for the training rows themselves. A change
        must show in those too, because a network places its own training rows more exactly than
        new ones, which alone would change the counts of small regions.
        """
        counts = np.bincount(regions, minlength=len(self._counts))
        correlation_time = 1 + _CORRELATION_MARGIN * (correlation_time - 1)
        n_effective = max(n_distinct / correlation_time, 1)
        n_training = _TRAINING_ROW_WEIGHT * self._counts.sum() / correlation_time
        # In units of the noise, the limit changes so slowly that sizes can share one.
        chance = self._chance_limit(2 ** int(max(n_effective, 64)).bit_length())
        stretches = self._stretch_limit(2 ** (len(regions).bit_length() - 1))
        limit = max(chance * _noise(n_effective, n_training), stretches, _MIN_EFFECT)
        effects = self._effects(counts, self._counts)
        if by_neighbor is not None:
            new, old = (np.bincount(each, minlength=len(counts)) for each in by_neighbor)
            effects = np.minimum(effects, self._effects(new, old) / _CONFIRMING_SHARE)
        scores = effects / limit
        for earlier in ongoing[:_LOWERED_CHANGES]:
            if self._change(earlier.zone, counts).grew == earlier.grew:
                scores[earlier.zone] /= _LOWERED_LIMIT
        changes: list[Change] = []
        taken = np.zeros(len(counts), bool)
        for zone in np.argsort(-scores)[: np.count_nonzero(scores > 1)].tolist():
            if not taken[self._zones[zone]].any():
                taken |= self._zones[zone]
                changes.append(self._change(zone, counts))
        return float(scores.max()), changes

    def _change(self, zone: int, counts: NDArray[np.integer]) -> Change:
        inside = self._zones[zone]
        shares = (float(each[inside].sum() / each.sum()) for each in (counts, self._counts))
        return Change(zone, np.flatnonzero(inside).tolist(), *shares)

    def _effects(self, window: NDArray[np.integer], training: NDArray[np.integer]) -> Floats:
        """Counts of shape (..., n_regions) to effects of shape (..., n_zones)."""
        n, total = (each.sum(-1, keepdims=True).astype(float) for each in (window, training))
        share, usual = (
            (each.astype("f4") @ self._sums) / size
            for each, size in [(window, n), (training, total)]
        )
        pooled = (n * share + total * usual) / (n + total)
        ratio = 2 * (n * _divergence(share, pooled) + total * _divergence(usual, pooled))
        effects = np.sqrt(ratio.clip(0) * (1 / n + 1 / total))
        return np.where(share > usual, effects, _SHRINKING_WEIGHT * effects)

    def _resample(self, size: int) -> float:
        """Both sides are drawn again, since the training rows were a sample too."""
        rng, total = np.random.default_rng(0), self._counts.sum()
        draw = partial(rng.multinomial, pvals=self._counts / total, size=_RESAMPLES // _ROUNDS)
        largest = [self._effects(draw(size), draw(total)).max(axis=1) for _ in range(_ROUNDS)]
        return float(np.quantile(largest, 1 - _FALSE_ALARMS)) / _noise(size, total)

    def _scan_stretches(self, size: int) -> float:
        """The limit from training stretches of `size` rows, or of a third of a shorter series."""
        if (regions := self._series_regions) is None:
            return 0.0
        size = max(1, min(size, len(regions) // 3))
        starts = np.linspace(0, len(regions) - size, _STRETCHES).astype(int)
        counts = [np.bincount(regions[i : i + size], minlength=len(self._counts)) for i in starts]
        return _STRETCH_MARGIN * float(self._effects(np.array(counts), self._counts).max())


def _divergence(share: Floats, expected: Floats) -> Floats:
    return rel_entr(share, expected) + rel_entr((1 - share).clip(0), (1 - expected).clip(0))


def _noise(window_rows: float, training_rows: float) -> float:
    return float(np.sqrt(1 / window_rows + 1 / training_rows))


def _zones(centers: NDArray[np.float32]) -> NDArray[np.bool_]:
    """(n_zones, n_regions): each region, each merge of Ward's clustering, each neighbourhood."""
    branches = list(np.eye(len(centers), dtype=bool))
    if len(centers) > 1:
        for left, right in linkage(centers, "ward")[:, :2].astype(int):
            branches.append(branches[left] | branches[right])
    ranks = cdist(centers, centers).argsort(axis=1).argsort(axis=1)
    return np.unique(np.vstack([branches, *(ranks < size for size in _NEIGHBORHOODS)]), axis=0)
