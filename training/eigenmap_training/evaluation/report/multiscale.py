"""The report's sections for a MultiScale model: stages, spectral response and petal glyphs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.report.charts import BarChart, bars
from eigenmap_training.evaluation.report.colors import DIVERGING, by_value
from eigenmap_training.evaluation.report.projection import Flatten
from eigenmap_training.evaluation.report.viewport import WIDTH, GridCells, Viewport, dot_size
from eigenmap_training.evaluation.sample import EmbeddedSample

# More petals than this cannot be distinguished in one glyph.
_PETALS = 10
# The stages' panels are small, so more rows would only increase the file size.
_STAGE_ROWS = 2000
# The colour scale saturates at this ratio between a mode's response and the mean response.
_SATURATION_RATIO = 3.0


@dataclass(frozen=True)
class StagePanel:
    modes: int
    error: float
    layers: list[tuple[str, str]]


@dataclass(frozen=True)
class PetalGlyph:
    """Petal lengths are fractions of the longest petal on the map."""

    x: int
    y: int
    rows: int
    outlines: list[float]
    fills: list[float]


@dataclass(frozen=True)
class MultiscalePanels:
    stages: list[StagePanel]
    dot: float
    response: BarChart
    error: BarChart
    glyphs: list[PetalGlyph]
    petal_colors: list[str]


def multiscale_panels(
    sample: EmbeddedSample, flatten: Flatten, colors: NDArray[np.str_], cells: GridCells
) -> MultiscalePanels:
    """`colors` has one entry per row. Petals are averaged within each of `cells`."""
    details = sample.model.manifest.details
    modes, errors = details["stage_modes"], details["reconstruction_error"]
    shown = np.random.default_rng(0).permutation(len(sample))[:_STAGE_ROWS]
    stages = []
    for i, stage in enumerate(sample.outputs["stages"][shown].swapaxes(0, 1)):
        points = flatten(stage)
        viewport = Viewport.around(points, heights=(WIDTH, WIDTH))
        stages.append(StagePanel(modes[i], errors[i], viewport.layers(points, colors[shown])))
    response, spectral = np.array(details["spectral_response"]), sample.outputs["spectral"]
    weights = petal_weights(response[: min(_PETALS, spectral.shape[1])])
    emphasis = np.log(np.maximum(weights, 1e-9)) / np.log(_SATURATION_RATIO)
    return MultiscalePanels(
        stages,
        2.2 * dot_size(len(shown)),
        bars(response),
        bars(errors, modes),
        glyphs(spectral[:, : len(weights)], weights, cells),
        by_value(emphasis, DIVERGING, -1, 1, ("", "")).colors.tolist(),
    )


def petal_weights(response: Floats) -> Floats:
    """|p_s| divided by its mean, because the overall scale of a map is arbitrary."""
    return response / (response.mean() or 1)


def glyphs(spectral: Floats, weights: Floats, cells: GridCells) -> list[PetalGlyph]:
    """A petal's outline is the mean |u_ns| of the cell's rows, and its fill that times the weight.

    The area is proportional to the value, so the length is its square root.
    """
    outlines = np.array([np.abs(spectral[members]).mean(axis=0) for *_, members in cells])
    sizes = np.stack([outlines, outlines * weights], axis=1)
    lengths = np.sqrt(sizes / (sizes.max() or 1)).round(3)
    return [
        PetalGlyph(x, y, len(members), *pair.tolist())
        for (x, y, members), pair in zip(cells, lengths, strict=True)
    ]
