"""The report's bar charts, and the eigengap that one of them marks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from eigenmap.spectrum import Floats


@dataclass(frozen=True)
class BarChart:
    """Heights and positions are fractions of the plot area, from its lower left corner."""

    values: list[float]
    heights: list[float]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def bars(
    values: Sequence[float] | Floats, names: Sequence[int] | None = None, top: float | None = None
) -> BarChart:
    """One bar per value, on an axis from 0. Bars are numbered from 1 unless given `names`."""
    count, heights = len(values), np.asarray(values, float)
    levels = np.asarray(MaxNLocator(4).tick_values(0, top or heights.max() or 1))
    ticked = np.arange(count)
    if count > 16:
        numbers = np.asarray(MaxNLocator(7, integer=True, steps=[1, 2, 5]).tick_values(1, count))
        ticked = np.unique(numbers[numbers <= count].clip(min=1)).astype(int) - 1
    return BarChart(
        heights.tolist(),
        (heights / levels[-1]).tolist(),
        [((i + 0.5) / count, str(names[i] if names else i + 1)) for i in ticked.tolist()],
        [(level / levels[-1], f"{level:.3g}") for level in levels],
    )


@dataclass(frozen=True)
class Eigengap:
    """The largest step between eigenvalues. It follows mode `after`, where 0 is the trivial one."""

    after: int
    width: float
    is_clear: bool


def largest_eigengap(eigenvalues: Floats) -> Eigengap:
    """A gap is clear if it is over twice any other, and the eigenvalue doubles across it."""
    steps = np.diff(eigenvalues, prepend=0)
    after = int(steps.argmax())
    others = np.delete(steps, after)
    is_clear = len(others) and steps[after] > max(2 * others.max(), eigenvalues[after] / 2)
    return Eigengap(after, float(steps[after]), bool(is_clear))
