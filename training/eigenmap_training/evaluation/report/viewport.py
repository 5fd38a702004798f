"""Convert map coordinates to SVG pixels and paths."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.evaluation.report.projection import bounds

GridCells: TypeAlias = list[tuple[int, int, NDArray[np.intp]]]
"""The non-empty cells of a grid: the pixel x and y of the centre, and the row indices."""

WIDTH = 1000
# Each path has one colour. Cycling through the colours this often stops one covering the others.
_COLOR_PASSES = 6
_CALLOUT_RADIUS = 70


@dataclass(frozen=True)
class Viewport:
    """An area of `WIDTH` by `height` pixels, with equal scales on both axes and y upwards."""

    center: Floats
    scale: float
    height: int

    @classmethod
    def around(cls, *point_sets: Floats, heights: tuple[int, int] = (450, 850)) -> "Viewport":
        low, high = bounds(*point_sets)
        span_x, span_y = high - low
        height = int(np.clip(WIDTH * span_y / span_x, *heights))
        return cls((low + high) / 2, min(WIDTH / span_x, height / span_y), height)

    def pixels(self, points: Floats) -> NDArray[np.int_]:
        """Points outside the viewport are clamped to its edge."""
        size = np.array([WIDTH, self.height])
        at = size / 2 + (points - self.center) * [self.scale, -self.scale]
        return np.rint(at.clip(6, size - 6)).astype(int)

    def dots(self, points: Floats) -> str:
        """An SVG path of zero-length segments, which round line caps render as dots."""
        return "".join(f"M{x} {y}h0" for x, y in self.pixels(points).tolist())

    def layers(
        self, points: Floats, colors: NDArray[np.str_], z_order: Floats | None = None
    ) -> list[tuple[str, str]]:
        """(colour, path) pairs in drawing order. Rows with a higher `z_order` go on top."""
        if z_order is None:
            order = np.lexsort((colors, np.arange(len(points)) % _COLOR_PASSES))
        else:
            order = np.argsort(z_order)
        runs = np.split(order, 1 + np.flatnonzero(colors[order][1:] != colors[order][:-1]))
        return [(colors[run[0]], self.dots(points[run])) for run in runs]

    def callouts(self, anchors: list[NDArray[np.int_]]) -> list[NDArray[np.int_]]:
        """For each anchor, a nearby label position as far as possible from all the others."""
        angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = np.rint(_CALLOUT_RADIUS * np.column_stack([np.cos(angles), np.sin(angles)]))
        taken = list(anchors)
        for anchor in anchors:
            options = (anchor + ring.astype(int)).clip(22, [WIDTH - 22, self.height - 22])
            clearance = np.linalg.norm(options[:, None] - np.array(taken), axis=2).min(axis=1)
            taken.append(options[clearance.argmax()])
        return taken[len(anchors) :]

    def cells(self, points: Floats, size: int) -> GridCells:
        counts = np.array([WIDTH, self.height]) // size
        corner = (np.array([WIDTH, self.height]) - counts * size) // 2
        positions = ((self.pixels(points) - corner) // size).clip(0, counts - 1)
        found, cell = np.unique(positions, axis=0, return_inverse=True)
        centers = (corner + found * size + size // 2).tolist()
        return [(x, y, np.flatnonzero(cell.ravel() == i)) for i, (x, y) in enumerate(centers)]


def dot_size(count: int) -> float:
    """The dot diameter in pixels at `WIDTH`, which shrinks as the number of rows grows."""
    return round(float(np.clip(65 / count**0.3, 4.5, 16)), 1)
