"""The test of a series, which scores every row as it arrives."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eigenmap.baseline.series import MEAN_ROWS, SeriesModel
from eigenmap.spectrum import Floats

HOLD_ROWS = 20
"""The score is the largest of this many rows, so that a fault that comes and goes is one alarm."""

# The limits are multiplied by this while the alarm is on.
_LOWERED_LIMIT = 0.9


class SeriesTest:
    """Scores the rows of one stream in order. The result does not depend on their batching."""

    def __init__(self, model: SeriesModel) -> None:
        self._model = model
        self._source: str | None = None
        self._lagged = np.empty((0, len(model.mean)), np.float32)
        self._ratios = np.zeros(HOLD_ROWS - 1)
        self._on = False

    def update(self, points: NDArray[np.float32], source: str | None) -> Floats:
        """The score at each of at least one new point; above 1, the alarm is on.

        Lags are taken only within an unbroken run of rows from one `source` that is not None.
        """
        if source is None or source != self._source:
            self._lagged = self._lagged[:0]
        run = np.concatenate([self._lagged, points])
        ratios = self._model.statistics(run)[len(self._lagged) :] / self._model.limits
        ratio = ratios[:, -1] if source is None else ratios[:, :-1].max(axis=1)
        if source != self._source and self._source is not None:
            # Interleaved sources may never give a second row, which the medians need.
            ratio[0] = ratios[0, -1]
        self._source, self._lagged = source, run[1 - MEAN_ROWS :].copy()

        recent = np.concatenate([self._ratios, ratio])
        held = sliding_window_view(recent, HOLD_ROWS).max(axis=1)
        self._ratios = recent[1 - HOLD_ROWS :].copy()
        # The alarm is on if the score has passed the limit since it was last under the lower one.
        steps = np.arange(1, len(held) + 1)
        raised = np.maximum.accumulate(np.where(held > 1, steps, 0 if self._on else -1))
        cleared = np.maximum.accumulate(np.where(held <= _LOWERED_LIMIT, steps, -1))
        on = raised > cleared
        self._on = bool(on[-1])
        return np.where(on, held / _LOWERED_LIMIT, held)
