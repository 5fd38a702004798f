"""Detect rows that are flattened images, and render their means."""

import base64
import io
import math
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from matplotlib.image import imsave
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import Matrix, dense_float32

ImageShape: TypeAlias = tuple[int, ...] | Literal["auto", "none"]

_MIN_SIDE = 7
# How much more adjacent pixels must correlate than distant ones. The margin is 0.24 for 8 x 8
# digits, and 0.6 or more for larger images.
_MIN_CORRELATION_MARGIN = 0.15
_SAMPLE_CELLS = 2**20


@dataclass(frozen=True)
class ImageRows:
    """`low` is white and `high` is black in grey images; RGB channels run from dark to bright."""

    rows: Matrix
    shape: tuple[int, ...]
    low: float
    high: float

    def mean(self, members: NDArray[np.intp]) -> str:
        """The mean image of `members`, as a PNG data URL."""
        pixels = (self.rows[members].mean(axis=0) - self.low) / (self.high - self.low)
        file = io.BytesIO()
        image = pixels.clip(0, 1).reshape(self.shape)
        imsave(file, image, vmin=0, vmax=1, cmap="gray_r")
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def parse_image_shape(text: str, columns: int) -> ImageShape:
    """Parse the value of `--image`."""
    if text in ("auto", "none"):
        return "auto" if text == "auto" else "none"
    if not re.fullmatch(r"\d{1,6}x\d{1,6}(x3)?", text):
        raise InputError(f"--image must be like 28x28 or 32x32x3, or auto or none, not {text!r}.")
    shape = tuple(int(side) for side in text.split("x"))
    if math.prod(shape) != columns:
        raise InputError(f"--image {text} is {math.prod(shape)} values; a row has {columns}.")
    return shape


def as_images(rows: Matrix, option: ImageShape) -> ImageRows | None:
    shape = _detect_square(rows) if option == "auto" else None if option == "none" else option
    return None if shape is None else ImageRows(rows, shape, rows.min(), rows.max())


def _detect_square(rows: Matrix) -> tuple[int, int] | None:
    """The image shape, if pixels correlate more at lags 1 and `side` than at `side / 2`.

    Embedding vectors of 256 or 1,024 values fail at lag 1, and smooth curves at lag `side`.
    """
    count, width = rows.shape
    side = math.isqrt(width)
    if side < _MIN_SIDE or side**2 != width:
        return None
    part = dense_float32(rows[:: 1 + count * width // _SAMPLE_CELLS]).astype(np.float64)
    part -= part.mean(axis=0)
    beside, below, away = (np.vdot(part[:, lag:], part[:, :-lag]) for lag in (1, side, side // 2))
    is_image = min(beside, below) > max(away, 0) + _MIN_CORRELATION_MARGIN * np.vdot(part, part)
    return (side, side) if is_image else None
