"""Colours for labels and for amounts, shared by the report and the quick picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.labels import are_classes, as_quantity

INK = "#23282f"
BACKDROP = "#d9dce1"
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


AMOUNTS = [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.92, 15))]
FAULTS = _ramp("#cfd8e3", "#f0c06a", "#d9603b", "#7d1d3f")
SIDES = _ramp("#24528c", "#6fa3d6", "#d5d3cf", "#e79272", "#a8322a")

_LONGEST_LABEL = 40


@dataclass(frozen=True)
class Colouring:
    """Each row's colour, and the key: (text, colour) pairs, or else a `ramp` between `ends`."""

    colours: NDArray[np.str_]
    key: list[tuple[str, str]] = field(default_factory=list)
    ramp: Sequence[str] = ()
    ends: tuple[str, str] = ("", "")


def by_label(labels: NDArray[np.str_] | None, count: int) -> Colouring:
    """The largest classes get a colour each. A quantity gets a ramp."""
    if labels is None or (labels == "").all():
        return Colouring(np.full(count, BLUE), [("these rows", BLUE)])
    if (values := as_quantity(labels)) is not None:
        low, high = np.nanquantile(values, [0.01, 0.99])
        return by_amount(values, AMOUNTS, low, high, (f"{low:.4g}", f"{high:.4g}"))
    names, sizes = np.unique(labels[labels != ""], return_counts=True)
    if len(names) > len(CLASSES) and not are_classes(labels):
        return by_label(None, count)
    largest = sorted(names[np.argsort(-sizes, kind="stable")[: len(CLASSES)]], key=_natural)
    colours, key = np.full(count, OTHER), []
    for name, colour in zip(largest, CLASSES, strict=False):
        colours[labels == name] = colour
        key.append((shortened(name), colour))
    if (colours == OTHER).any():
        key.append(("other" if len(names) > len(CLASSES) else "no label", OTHER))
    return Colouring(colours, key)


def by_amount(
    values: Floats, ramp: Sequence[str], low: float, high: float, ends: tuple[str, str]
) -> Colouring:
    shares = np.nan_to_num((values - low) / (high - low or 1)).clip(0, 1)
    colours = np.array(ramp)[np.rint(shares * (len(ramp) - 1)).astype(int)]
    return Colouring(np.where(np.isnan(values), OTHER, colours), ramp=ramp, ends=ends)


def shortened(text: str) -> str:
    """On one line, without control characters, and short enough for a key."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _natural(name: str) -> tuple[bool, int, str]:
    """2 before 10, and numbers before words."""
    return not name.isdecimal(), len(name) * name.isdecimal(), name.casefold()
