"""What the reader hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import Matrix


class TooManyRowsError(InputError):
    """A body with more rows, or more data once unpacked, than its reader was told to take."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """Rows of numbers, and whatever else their file said about them."""

    rows: Matrix
    """[n, features], with NaN for a missing value. May be sparse, or mapped from a file."""
    columns: list[str] | None
    """The features' names; None where the file gives them none."""
    ids: NDArray[Any] | None = None
    """[n] text, or whole numbers where the file stores them as such."""
    labels: NDArray[np.object_] | None = None
    """[n] text; a blank label is ""."""
    id_column: str = "id"
    left_out: dict[str, str] = field(default_factory=dict)
    """Each column that is not a feature, and what it was taken for."""
    form: str = ""
    """The file's format and dialect, in words."""
    notes: list[str] = field(default_factory=list)
    source: dict[str, Any] = field(default_factory=dict)
    """For `Manifest.source`: what it takes to read later files alike."""
    empty: NDArray[np.bool_] | None = None
    """[n] True for a row with nothing in any cell, where such rows were kept."""
    place: Callable[[int], str] = "row {}".format
    """Where a row stands in its file, such as "line 7 of cells.csv"."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The file's own name for a model's column, where the two differ."""

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def locate(self, error: InputError) -> InputError:
        """An error about one of `rows`, reworded to point into the file."""
        if error.row is None:
            return error
        message = str(error).replace(f"row {error.row}", self.place(error.row), 1)
        if error.column in self.aliases:
            message = message.replace(repr(error.column), repr(self.aliases[error.column]), 1)
        return InputError(message, row=error.row, column=error.column)
