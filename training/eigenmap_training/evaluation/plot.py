"""The scatter plot of `eigenmap embed --plot`: new rows over the training rows."""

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
from eigenmap.tables.write import atomic_path
from eigenmap_training.evaluation.report.colors import BACKGROUND, INK, Coloring, by_label
from eigenmap_training.evaluation.report.projection import bounds, project
from eigenmap_training.evaluation.report.viewport import dot_size

# Without this, matplotlib would parse $...$ in a label as a formula.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "text.color": INK, "font.size": 9}
# The axes are about 500 points wide, and `dot_size` assumes 1,000.
_DOT_SCALE = 0.5


def draw_map(
    model: Model, outputs: Mapping[str, NDArray[Any]], labels: NDArray[np.str_] | None, path: Path
) -> None:
    """Plot the full result of `model.embed` to `path`, which ends in .png, .svg or .pdf."""
    with rc_context(_STYLE), warnings.catch_warnings(), atomic_path(path) as temporary:
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        _figure(model, outputs, labels).savefig(temporary, format=path.suffix[1:].lower(), dpi=160)


def _figure(
    model: Model, outputs: Mapping[str, NDArray[Any]], labels: NDArray[np.str_] | None
) -> Figure:
    view, novel = project(model, outputs), outputs["novel"]
    count, (low, high) = len(novel), bounds(view.training, view.rows)
    coloring = by_label(labels, count)
    size, training_size = (_DOT_SCALE * dot_size(max(n, 1)) for n in (count, len(view.training)))
    # Shuffle, or the last classes of a sorted file would cover the first.
    order = np.random.default_rng(0).permutation(count)
    points, training = view.rows.clip(low, high), view.training.clip(low, high)

    figure = Figure((9, 7), layout="constrained")
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()

    def scatter(xy: Floats, diameter: float, **style: Any) -> None:
        axes.scatter(xy[:, 0], xy[:, 1], diameter**2, **style)

    scatter(training, 1.3 * training_size, c=BACKGROUND, lw=0)
    scatter(points[order], size, c=coloring.colors[order].tolist(), lw=0, alpha=0.88)
    scatter(points[novel], size + 3, c="none", edgecolors=INK, lw=0.5, alpha=0.7)
    title = f"{count:,} row{'s' * (count != 1)} on {view.title}"
    figure.suptitle(title, x=0.02, ha="left", fontsize=11)
    names, handles = zip(*_legend(coloring, int(novel.sum())), strict=True)
    figure.legend(handles, names, loc="outside right center", frameon=False, handletextpad=0.2)
    return figure


def _legend(coloring: Coloring, n_novel: int) -> list[tuple[str, Line2D]]:
    def dot(color: str, edge: str = "none") -> Line2D:
        return Line2D([], [], ls="", marker="o", mfc=color, mec=edge, mew=0.6)

    entries = coloring.legend
    if steps := coloring.ramp[::2]:
        low, high = coloring.ends
        entries = list(zip([low, *[""] * (len(steps) - 2), high], steps, strict=True))
    return [
        *((name, dot(color)) for name, color in entries),
        (f"novel ({n_novel:,})", dot("none", INK)),
        ("training rows", dot(BACKGROUND)),
    ]
