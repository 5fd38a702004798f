"""A bounded set of points that stands for the training rows, and how far a row is from them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap_training.job import Job, array
from eigenmap_training.scan import k_means, nearest, recentre, search_keys, top_k

# Eight have a say in a row's place; the ninth marks where their say ends.
NEAREST = 9
# A table with this many distinct rows or fewer keeps them all as landmarks.
_MOST_ROWS_KEPT = 10_000
# Multiply-adds that a row of a larger table may spend on finding its landmarks.
_SEARCH_COST = 4096 * 128
_ROUNDS = 3
# Averaging over a few landmarks steadies novelty; over many, a small cluster would be novel.
_NOVELTY_LANDMARKS = 3
_NOVEL_SHARE = 0.01


class Nearby(NamedTuple):
    """A row's nearest landmarks, nearest first."""

    indices: Tensor
    """[n, NEAREST]"""
    offsets: Tensor
    """[n, NEAREST, components]: from each landmark to the row."""
    squared: Tensor
    """[n, NEAREST]: the offsets' squared lengths."""


class Landmarks(nn.Module):
    """scores [n, components] -> `Nearby`."""

    centres: Tensor

    def __init__(self, centres: Tensor, are_rows: bool) -> None:
        super().__init__()
        self.register_buffer("centres", centres)
        self.register_buffer("keys", search_keys(centres, NEAREST)[0].T.contiguous())
        self.are_rows = are_rows
        self.count = min(NEAREST, len(centres))
        self._group, self._width = search_keys(centres, NEAREST)[1], self.keys.shape[1]

    def forward(self, scores: Tensor) -> Nearby:
        nearness = nn.functional.pad(scores, (0, 1), value=1.0) @ self.keys
        indices = top_k(nearness, self.count, self._group, self._width)
        offsets = scores.unsqueeze(1) - self.centres[indices]
        return Nearby(indices, offsets, (offsets * offsets).sum(2))


def choose_landmarks(scores: Tensor, are_rows: bool, job: Job) -> Landmarks:
    if are_rows:
        return Landmarks(scores, True)
    count = _SEARCH_COST // (scores.shape[1] + 64) // 64 * 64
    return Landmarks(k_means(scores, count, _ROUNDS, job), False)
