"""Colours for classes and for continuous values, shared by the report and the plot."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.labels import are_classes, as_quantity

INK = "#23282f"
BACKGROUND = "#d9dce1"
OTHER = "#8d949e"
BLUE = "#3f74b3"
RED = "#c8503f"
CLASSES = (
    BLUE, "#e8923a", "#4c9f70", RED, "#8c6bb8", "#4fb3bf", "#d97bb0", "#94684c", "#a9b23c",
    "#2b4168", "#f0c94a", "#94c2ee", "#1f6b5a", "#f2a79b", "#7a2f5c", "#9ed39a", "#c3b0e3",
    "#a35512", "#cdb592", "#5a5f23",
)  # fmt: skip


def _ramp(*stops: str) -> list[str]:
    return [to_hex(c) for c in LinearSegmentedColormap.from_list("", stops, 15)(np.arange(15))]


SEQUENTIAL = [to_hex(color) for color in colormaps["viridis"](np.linspace(0, 0.92, 15))]
DISTORTION = _ramp("#cfd8e3", "#f0c06a", "#d9603b", "#7d1d3f")
DIVERGING = _ramp("#24528c", "#6fa3d6", "#d5d3cf", "#e79272", "#a8322a")

_MAX_LABEL_LENGTH = 40


@dataclass(frozen=True)
class Coloring:
    """Each row's colour, with either a `legend` of (text, colour) or a `ramp` between `ends`."""

    colors: NDArray[np.str_]
    legend: list[tuple[str, str]] = field(default_factory=list)
    ramp: Sequence[str] = ()
    ends: tuple[str, str] = ("", "")


def by_label(labels: NDArray[np.str_] | None, count: int) -> Coloring:
    """Give each of the largest classes a colour, or use a ramp if the labels are a quantity."""
    if labels is None or (labels == "").all():
        return Coloring(np.full(count, BLUE), [("these rows", BLUE)])
    if (values := as_quantity(labels)) is not None:
        low, high = np.nanquantile(values, [0.01, 0.99])
        return by_value(values, SEQUENTIAL, low, high, (f"{low:.4g}", f"{high:.4g}"))
    names, sizes = np.unique(labels[labels != ""], return_counts=True)
    if len(names) > len(CLASSES) and not are_classes(labels):
        return by_label(None, count)
    largest = sorted(names[np.argsort(-sizes, kind="stable")[: len(CLASSES)]], key=_natural_order)
    colors, legend = np.full(count, OTHER), []
    for name, color in zip(largest, CLASSES, strict=False):
        colors[labels == name] = color
        legend.append((truncate(name), color))
    if (colors == OTHER).any():
        legend.append(("other" if len(names) > len(CLASSES) else "no label", OTHER))
    return Coloring(colors, legend)


def by_value(
    values: Floats, ramp: Sequence[str], low: float, high: float, ends: tuple[str, str]
) -> Coloring:
    fractions = np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)
    colors = np.array(ramp)[np.rint(fractions * (len(ramp) - 1)).astype(int)]
    return Coloring(np.where(np.isnan(values), OTHER, colors), ramp=ramp, ends=ends)


def truncate(text: str) -> str:
    """Replace control characters by spaces, and truncate to fit a legend."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _MAX_LABEL_LENGTH else text[: _MAX_LABEL_LENGTH - 1] + "…"


def _natural_order(name: str) -> tuple[bool, int, str]:
    """A sort key that puts 2 before 10, and numbers before words."""
    return not name.isdecimal(), len(name) * name.isdecimal(), name.casefold()
