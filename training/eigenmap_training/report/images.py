"""Rows that are images: tell that they are, and draw the mean of some of them."""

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

ImageForm: TypeAlias = tuple[int, ...] | Literal["auto", "none"]

_LEAST_SIDE = 7
# In correlation. Digits of 8 x 8 pixels have 0.24, and larger images 0.6 or more.
_LEAST_LEAD = 0.15
_SAMPLE_CELLS = 2**20


@dataclass(frozen=True)
class Images:
    """`low` and `high` are the values that are drawn as paper and as ink; in colour, as light."""

    rows: Matrix
    shape: tuple[int, ...]
    low: float
    high: float

    def mean(self, members: NDArray[np.intp]) -> str:
        """A PNG, as a data URL."""
        pixels = (self.rows[members].mean(axis=0) - self.low) / (self.high - self.low)
        file = io.BytesIO()
        image = pixels.clip(0, 1).reshape(self.shape)
        imsave(file, image, vmin=0, vmax=1, cmap="gray_r")
        return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def checked_image_form(text: str, columns: int) -> ImageForm:
    """What `--image` says."""
    if text in ("auto", "none"):
        return "auto" if text == "auto" else "none"
    if not re.fullmatch(r"\d{1,6}x\d{1,6}(x3)?", text):
        raise InputError(f"--image must be like 28x28 or 32x32x3, or auto or none, not {text!r}.")
    shape = tuple(int(side) for side in text.split("x"))
    if math.prod(shape) != columns:
        raise InputError(f"--image {text} is {math.prod(shape)} values; a row has {columns}.")
    return shape


def as_images(rows: Matrix, form: ImageForm) -> Images | None:
    shape = _square(rows) if form == "auto" else None if form == "none" else form
    return None if shape is None else Images(rows, shape, rows.min(), rows.max())


def _square(rows: Matrix) -> tuple[int, int] | None:
    """A pixel is like the one beside it and the one below, more than like one half a line away.

    Embeddings of 256 or 1,024 numbers fail the first test, and smooth curves the second.
    """
    count, width = rows.shape
    side = math.isqrt(width)
    if side < _LEAST_SIDE or side**2 != width:
        return None
    few = dense_float32(rows[:: 1 + count * width // _SAMPLE_CELLS]).astype(np.float64)
    few -= few.mean(axis=0)
    beside, below, away = (np.vdot(few[:, lag:], few[:, :-lag]) for lag in (1, side, side // 2))
    is_image = min(beside, below) > max(away, 0) + _LEAST_LEAD * np.vdot(few, few)
    return (side, side) if is_image else None
