"""The result of reading a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import Matrix


class TooManyRowsError(InputError):
    """A request body exceeds the limit on rows or on decompressed size."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """A feature matrix with its column names, ids, labels, texts and provenance."""

    rows: Matrix
    """Shape (n_rows, n_features), with NaN for missing values. May be sparse or memory-mapped."""
    columns: list[str] | None
    """The feature names, or None if the file has none."""
    ids: NDArray[Any] | None = None
    """Shape (n_rows,): strings, or integers if the file stores them as integers."""
    labels: NDArray[np.object_] | None = None
    """Shape (n_rows,): strings, with "" for a missing label."""
    texts: NDArray[np.object_] | None = None
    """Shape (n_rows,): strings, with "" for a missing text."""
    embedding: NDArray[np.floating] | None = None
    """Shape (n_rows, n_components): the coordinates that --embedding names."""
    id_column: str = "id"
    left_out: dict[str, str] = field(default_factory=dict)
    """The columns that are not features, each with the reason."""
    form: str = ""
    """A description of the file's format and dialect."""
    notes: list[str] = field(default_factory=list)
    source: dict[str, Any] = field(default_factory=dict)
    """The value for `Manifest.source`: how to read later files in the same way."""
    empty: NDArray[np.bool_] | None = None
    """Shape (n_rows,): True for rows whose cells are all empty, if such rows were kept."""
    place: Callable[[int], str] = "row {}".format
    """Maps a row index to its location in the file, such as "line 7 of cells.csv"."""
    aliases: dict[str, str] = field(default_factory=dict)
    """Maps a model's column name to the file's name for it, if the two differ."""

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def locate(self, error: InputError) -> InputError:
        """Rewrite an error about a row index so that it names the file's line and column."""
        if error.row is None:
            return error
        message = str(error).replace(f"row {error.row}", self.place(error.row), 1)
        if error.column in self.aliases:
            message = message.replace(repr(error.column), repr(self.aliases[error.column]), 1)
        return InputError(message, row=error.row, column=error.column)
