"""The two coordinates in which a model's rows are drawn, whatever its outputs are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eigenmap.model import Model
from eigenmap.spectrum import Floats

Flatten: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class View:
    """`training` and `rows` are [n, 2], as `flatten` made them. `title` says what the axes are."""

    training: Floats
    rows: Floats
    title: str
    flatten: Flatten


def view(model: Model, results: Mapping[str, NDArray[Any]]) -> View:
    output = "map" if "map" in model.outputs else "spectral"
    training, rows = (side[output].astype(float) for side in (model.reference.outputs, results))
    title, flatten = _flattening(training, output, model.manifest.settings.get("output_metric"))
    return View(flatten(training), flatten(rows), title, flatten)


def _flattening(training: Floats, output: str, surface: str | None) -> tuple[str, Flatten]:
    width = training.shape[1]
    if width == 1:
        height = np.ptp(training) / 3 or 1.0
        return (
            "the only coordinate, with the rows spread upwards at random",
            lambda places: np.hstack(
                [places, np.random.default_rng(0).uniform(0, height, places.shape)]
            ),
        )
    if output == "spectral":
        return "the first two spectral coordinates", lambda places: places[:, :2]
    if surface in ("sphere", "cylinder"):
        seam = _emptiest_longitude(training)
        return f"the {surface}, unrolled", lambda places: _unrolled(places, seam, surface)
    if width == 2:
        return "the map", lambda places: places
    widest = np.linalg.eigh(np.cov(training.T))[1][:, :-3:-1]
    return f"the {width}-dimensional map, seen from its widest side", lambda places: places @ widest


def _emptiest_longitude(places: Floats) -> float:
    """Where to cut a round map open so as to part the fewest rows."""
    counts, edges = np.histogram(np.arctan2(places[:, 1], places[:, 0]), 36, (-np.pi, np.pi))
    return float(edges[counts.argmin() :][:2].mean())


def _unrolled(places: Floats, seam: float, surface: str) -> Floats:
    x, y, z = places.T
    longitude = (np.arctan2(y, x) - seam) % (2 * np.pi) - np.pi
    if surface == "cylinder":
        return np.column_stack([longitude, z])
    # Hammer's projection, which keeps areas.
    across = np.hypot(x, y)
    flat = np.column_stack([2 * across * np.sin(longitude / 2), z])
    return flat / np.sqrt(1 + across * np.cos(longitude / 2))[:, None]


def bounds(*sides: Floats) -> tuple[Floats, Floats]:
    """The corners of what to show: all of the points, but for a few that lie very far out."""
    points = np.vstack(sides)
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    reach = (high - low).max() or np.ptp(points, axis=0).max() or 1.0
    low, high = np.maximum(points.min(0), low - reach), np.minimum(points.max(0), high + reach)
    margin = 0.04 * ((high - low).max() or reach)
    return low - margin, high + margin
