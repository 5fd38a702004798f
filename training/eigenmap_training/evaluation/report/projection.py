"""Project a model's output to two dimensions for display."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eigenmap.model import Model
from eigenmap.spectrum import Floats

Flatten: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class FlatView:
    """`training` and `rows` are [n, 2], the outputs of `flatten`. `title` describes the axes."""

    training: Floats
    rows: Floats
    title: str
    flatten: Flatten


def project(model: Model, outputs: Mapping[str, NDArray[Any]]) -> FlatView:
    output = "map" if "map" in model.outputs else "spectral"
    training, rows = (side[output].astype(float) for side in (model.reference.outputs, outputs))
    title, flatten = _choose_projection(
        training, output, model.manifest.settings.get("output_metric")
    )
    return FlatView(flatten(training), flatten(rows), title, flatten)


def _choose_projection(training: Floats, output: str, surface: str | None) -> tuple[str, Flatten]:
    width = training.shape[1]
    if width == 1:
        height = np.ptp(training) / 3 or 1.0
        return (
            "the only coordinate, with random vertical jitter",
            lambda points: np.hstack(
                [points, np.random.default_rng(0).uniform(0, height, points.shape)]
            ),
        )
    if output == "spectral":
        return "the first two spectral coordinates", lambda points: points[:, :2]
    if surface in ("sphere", "cylinder"):
        seam = _emptiest_longitude(training)
        return f"the {surface}, unrolled", lambda points: _unroll(points, seam, surface)
    if width == 2:
        return "the map", lambda points: points
    axes = np.linalg.eigh(np.cov(training.T))[1][:, :-3:-1]
    return (
        f"the {width}-dimensional map, on its first two principal axes",
        lambda points: points @ axes,
    )


def _emptiest_longitude(points: Floats) -> float:
    """The longitude at which cutting a sphere or cylinder open separates the fewest rows."""
    counts, edges = np.histogram(np.arctan2(points[:, 1], points[:, 0]), 36, (-np.pi, np.pi))
    return float(edges[counts.argmin() :][:2].mean())


def _unroll(points: Floats, seam: float, surface: str) -> Floats:
    x, y, z = points.T
    longitude = (np.arctan2(y, x) - seam) % (2 * np.pi) - np.pi
    if surface == "cylinder":
        return np.column_stack([longitude, z])
    # The Hammer projection, which is equal-area.
    radius = np.hypot(x, y)
    flat = np.column_stack([2 * radius * np.sin(longitude / 2), z])
    return flat / np.sqrt(1 + radius * np.cos(longitude / 2))[:, None]


def bounds(*point_sets: Floats) -> tuple[Floats, Floats]:
    """The lower and upper corners of a box around all points except extreme outliers."""
    points = np.vstack(point_sets)
    low, high = np.quantile(points, [0.01, 0.99], axis=0)
    span = (high - low).max() or np.ptp(points, axis=0).max() or 1.0
    low, high = np.maximum(points.min(0), low - span), np.minimum(points.max(0), high + span)
    margin = 0.04 * ((high - low).max() or span)
    return low - margin, high + margin
