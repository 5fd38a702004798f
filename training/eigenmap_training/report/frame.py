"""From places on the map to marks in an SVG picture."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats
from eigenmap_training.report.view import bounds

Cells: TypeAlias = list[tuple[int, int, NDArray[np.intp]]]
"""For each square of a grid that holds any rows: the x and y of its centre, and those rows."""

WIDTH = 1000
# Dots of one colour are one path. Taking the colours in turns keeps any from hiding the rest.
_TURNS = 6
_CALLOUT_REACH = 70


@dataclass(frozen=True)
class Frame:
    """A picture `WIDTH` by `height`, with one scale on both axes and y upwards."""

    centre: Floats
    scale: float
    height: int

    @classmethod
    def around(cls, *sides: Floats, heights: tuple[int, int] = (450, 850)) -> "Frame":
        low, high = bounds(*sides)
        across, up = high - low
        height = int(np.clip(WIDTH * up / across, *heights))
        return cls((low + high) / 2, min(WIDTH / across, height / up), height)

    def pixels(self, places: Floats) -> NDArray[np.int_]:
        """A place beyond the picture goes on its edge."""
        size = np.array([WIDTH, self.height])
        at = size / 2 + (places - self.centre) * [self.scale, -self.scale]
        return np.rint(at.clip(6, size - 6)).astype(int)

    def dots(self, places: Floats) -> str:
        """A path that draws a dot at each place, given round line caps."""
        return "".join(f"M{x} {y}h0" for x, y in self.pixels(places).tolist())

    def layers(
        self, places: Floats, colours: NDArray[np.str_], rising: Floats | None = None
    ) -> list[tuple[str, str]]:
        """(colour, `dots`) from the bottom up. Rows that are higher in `rising` go on top."""
        if rising is None:
            order = np.lexsort((colours, np.arange(len(places)) % _TURNS))
        else:
            order = np.argsort(rising)
        runs = np.split(order, 1 + np.flatnonzero(colours[order][1:] != colours[order][:-1]))
        return [(colours[run[0]], self.dots(places[run])) for run in runs]

    def callouts(self, spots: list[NDArray[np.int_]]) -> list[NDArray[np.int_]]:
        """For each spot, a place nearby for its letter, as far as can be from all the others."""
        turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        ring = np.rint(_CALLOUT_REACH * np.column_stack([np.cos(turns), np.sin(turns)]))
        taken = list(spots)
        for spot in spots:
            options = (spot + ring.astype(int)).clip(22, [WIDTH - 22, self.height - 22])
            room = np.linalg.norm(options[:, None] - np.array(taken), axis=2).min(axis=1)
            taken.append(options[room.argmax()])
        return taken[len(spots) :]

    def cells(self, places: Floats, size: int) -> Cells:
        counts = np.array([WIDTH, self.height]) // size
        corner = (np.array([WIDTH, self.height]) - counts * size) // 2
        squares = ((self.pixels(places) - corner) // size).clip(0, counts - 1)
        found, square = np.unique(squares, axis=0, return_inverse=True)
        centres = (corner + found * size + size // 2).tolist()
        return [(x, y, np.flatnonzero(square.ravel() == i)) for i, (x, y) in enumerate(centres)]


def dot_size(count: int) -> float:
    """In a picture `WIDTH` across: large for a few rows, and fine for thousands."""
    return round(float(np.clip(65 / count**0.3, 4.5, 16)), 1)
