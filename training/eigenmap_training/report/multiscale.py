"""What the report adds for a model with stages: their sequence, the response, and petals."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.placed import Placed
from eigenmap_training.report.charts import Chart, bars
from eigenmap_training.report.colours import SIDES, by_amount
from eigenmap_training.report.frame import WIDTH, Cells, Frame, dot_size
from eigenmap_training.report.view import Flatten

# As many as can be told apart round one glyph.
_PETALS = 10
# Each stage is a small picture, which more dots would only make heavy.
_STAGE_ROWS = 2000
# A mode weighed this many times more, or less, than the usual one gets the full colour.
_FULL_COLOUR = 3.0


@dataclass(frozen=True)
class Stage:
    modes: int
    error: float
    layers: list[tuple[str, str]]


@dataclass(frozen=True)
class Glyph:
    """The lengths of its petals, as shares of the longest on the map."""

    x: int
    y: int
    rows: int
    outlines: list[float]
    fills: list[float]


@dataclass(frozen=True)
class Scales:
    stages: list[Stage]
    dot: float
    response: Chart
    error: Chart
    glyphs: list[Glyph]
    petal_colours: list[str]


def scales(placed: Placed, flatten: Flatten, colours: NDArray[np.str_], cells: Cells) -> Scales:
    """`colours` are the rows', and `cells` the grid over which their petals are averaged."""
    details = placed.model.manifest.details
    modes, errors = details["stage_modes"], details["reconstruction_error"]
    shown = np.random.default_rng(0).permutation(len(placed))[:_STAGE_ROWS]
    stages = []
    for i, stage in enumerate(placed.results["stages"][shown].swapaxes(0, 1)):
        places = flatten(stage)
        frame = Frame.around(places, heights=(WIDTH, WIDTH))
        stages.append(Stage(modes[i], errors[i], frame.layers(places, colours[shown])))
    response, spectral = np.array(details["spectral_response"]), placed.results["spectral"]
    weights = petal_weights(response[: min(_PETALS, spectral.shape[1])])
    change = np.log(np.maximum(weights, 1e-9)) / np.log(_FULL_COLOUR)
    return Scales(
        stages,
        2.2 * dot_size(len(shown)),
        bars(response),
        bars(errors, modes),
        glyphs(spectral[:, : len(weights)], weights, cells),
        by_amount(change, SIDES, -1, 1, ("", "")).colours.tolist(),
    )


def petal_weights(response: Floats) -> Floats:
    """|p_s| over its mean. A map's scale is arbitrary, so only that says what is emphasised."""
    return response / (response.mean() or 1)


def glyphs(spectral: Floats, weights: Floats, cells: Cells) -> list[Glyph]:
    """A petal's outline is the mean |u_ns| of the cell's rows, and its fill that times the weight.

    Its area shows the value, so its length is the root.
    """
    outlines = np.array([np.abs(spectral[members]).mean(axis=0) for *_, members in cells])
    sizes = np.stack([outlines, outlines * weights], axis=1)
    lengths = np.sqrt(sizes / (sizes.max() or 1)).round(3)
    return [
        Glyph(x, y, len(members), *pair.tolist())
        for (x, y, members), pair in zip(cells, lengths, strict=True)
    ]
