"""Small charts: bars over whole numbers, and the gap in a spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from eigenmap.spectrum import Floats


@dataclass(frozen=True)
class Chart:
    """Heights and positions are shares of the plotting area, from its lower left corner."""

    values: list[float]
    heights: list[float]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def bars(
    values: Sequence[float] | Floats, names: Sequence[int] | None = None, top: float | None = None
) -> Chart:
    """One bar a value, from 0 up. They are numbered from 1 unless they have `names`."""
    count, heights = len(values), np.asarray(values, float)
    levels = np.asarray(MaxNLocator(4).tick_values(0, top or heights.max() or 1))
    marked = np.arange(count)
    if count > 16:
        numbers = np.asarray(MaxNLocator(7, integer=True, steps=[1, 2, 5]).tick_values(1, count))
        marked = np.unique(numbers[numbers <= count].clip(min=1)).astype(int) - 1
    return Chart(
        heights.tolist(),
        (heights / levels[-1]).tolist(),
        [((i + 0.5) / count, str(names[i] if names else i + 1)) for i in marked.tolist()],
        [(level / levels[-1], f"{level:.3g}") for level in levels],
    )


@dataclass(frozen=True)
class Gap:
    """The widest step between eigenvalues, which follows mode `after`; 0 is the trivial mode."""

    after: int
    width: float
    is_clear: bool


def widest_gap(eigenvalues: Floats) -> Gap:
    """It is clear if it is twice the next, and the eigenvalues at least double across it."""
    steps = np.diff(eigenvalues, prepend=0)
    after = int(steps.argmax())
    rivals = np.delete(steps, after)
    is_clear = len(rivals) and steps[after] > max(2 * rivals.max(), eigenvalues[after] / 2)
    return Gap(after, float(steps[after]), bool(is_clear))
