"""The two coordinates in which a model's rows are drawn, whatever its outputs are."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.model import Model
from eigenmap.spectrum import Floats


@dataclass(frozen=True)
class View:
    """`training` and `rows` are [n, 2]. `title` says what the axes are."""

    training: Floats
    rows: Floats
    title: str


def view(model: Model, results: Mapping[str, NDArray[Any]]) -> View:
    output = "map" if "map" in model.outputs else "spectral"
    sides = [side[output].astype(np.float64) for side in (model.reference.outputs, results)]
    width = sides[0].shape[1]
    if width == 1:
        height = np.ptp(sides[0]) / 3 or 1.0
        random = np.random.default_rng(0)
        sides = [np.hstack([side, height * random.random(side.shape)]) for side in sides]
        title = "the only coordinate, with the rows spread upwards at random"
    elif output == "spectral":
        sides, title = [side[:, :2] for side in sides], "the first two spectral coordinates"
    elif width == 2:
        title = "the map"
    else:
        widest = np.linalg.eigh(np.cov(sides[0].T))[1][:, :-3:-1]
        sides = [side @ widest for side in sides]
        title = f"the {width}-dimensional map, seen from its widest side"
    return View(sides[0], sides[1], title)


def bounds(*sides: Floats) -> tuple[Floats, Floats]:
    """The corners of what to show: all of the points, but for a few that lie very far out."""
    points = np.vstack(sides)
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    reach = (high - low).max() or np.ptp(points, axis=0).max() or 1.0
    low, high = np.maximum(points.min(0), low - reach), np.minimum(points.max(0), high + reach)
    margin = 0.04 * ((high - low).max() or reach)
    return low - margin, high + margin
