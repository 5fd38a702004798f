"""The quick picture that `eigenmap embed --plot` draws: placed rows over the training rows."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from eigenmap.model import Model
from eigenmap.spectrum import Floats
from eigenmap.tables.write import drafted
from eigenmap_training.report.colours import BACKDROP, INK, Colouring, by_label
from eigenmap_training.report.frame import dot_size
from eigenmap_training.report.view import bounds, view

# Labels are shown as they are written: matplotlib would read $...$ as a formula.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "text.color": INK, "font.size": 9}
# The map is about 500 points across, and `dot_size` is for a picture of 1,000.
_POINTS = 0.5


def draw_map(
    model: Model, results: Mapping[str, NDArray[Any]], labels: NDArray[np.str_] | None, path: Path
) -> None:
    """`results` are `model.embed`'s, with every output. `path` ends in .png, .svg or .pdf."""
    with rc_context(_STYLE), warnings.catch_warnings(), drafted(path) as draft:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        _figure(model, results, labels).savefig(draft, format=path.suffix[1:].lower(), dpi=160)


def _figure(
    model: Model, results: Mapping[str, NDArray[Any]], labels: NDArray[np.str_] | None
) -> Figure:
    seen, novel = view(model, results), results["novel"]
    count, (low, high) = len(novel), bounds(seen.training, seen.rows)
    colouring = by_label(labels, count)
    size, backdrop_size = (_POINTS * dot_size(max(n, 1)) for n in (count, len(seen.training)))
    # A sorted file would otherwise bury its first classes under its last.
    order = np.random.default_rng(0).permutation(count)
    places, backdrop = seen.rows.clip(low, high), seen.training.clip(low, high)

    figure = Figure((9, 7), layout="constrained")
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()

    def scatter(at: Floats, across: float, **look: Any) -> None:
        axes.scatter(at[:, 0], at[:, 1], across**2, **look)

    scatter(backdrop, 1.3 * backdrop_size, c=BACKDROP, lw=0)
    scatter(places[order], size, c=colouring.colours[order].tolist(), lw=0, alpha=0.88)
    scatter(places[novel], size + 3, c="none", edgecolors=INK, lw=0.5, alpha=0.7)
    title = f"{count:,} row{'s' * (count != 1)} on {seen.title}"
    figure.suptitle(title, x=0.02, ha="left", fontsize=11)
    names, marks = zip(*_key(colouring, int(novel.sum())), strict=True)
    figure.legend(marks, names, loc="outside right center", frameon=False, handletextpad=0.2)
    return figure


def _key(colouring: Colouring, novel: int) -> list[tuple[str, Line2D]]:
    def dot(colour: str, edge: str = "none") -> Line2D:
        return Line2D([], [], ls="", marker="o", mfc=colour, mec=edge, mew=0.6)

    key = colouring.key
    if colouring.ramp:
        steps = colouring.ramp[::2]
        key = list(
            zip(
                [colouring.ends[0], *[""] * (len(steps) - 2), colouring.ends[1]], steps, strict=True
            )
        )
    return [
        *((name, dot(colour)) for name, colour in key),
        (f"novel ({novel:,})", dot("none", INK)),
        ("training rows", dot(BACKDROP)),
    ]
