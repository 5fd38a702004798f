"""The intermediate form of every format: a `Source` that yields `Block`s of unconverted cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from eigenmap.rows import Matrix

# Larger blocks amortise the per-block overhead; smaller ones use less memory.
BLOCK_BYTES = 2**22
BLOCK_CELLS = 2**19


@dataclass(frozen=True)
class Locator:
    """Maps a row of a block to its location in the file: `pattern` with `numbers[row]` for {}."""

    pattern: str
    numbers: Any

    @classmethod
    def of_rows(cls, file: str, start: int, count: int) -> "Locator":
        return cls("row {} (counting from 0) of " + file, range(start, start + count))

    def __call__(self, row: int) -> str:
        return self.pattern.replace("{}", str(self.numbers[row]), 1)


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a file: an optional numeric `matrix`, then Arrow columns in `cells`.

    `names` lists the matrix's columns first, then the cells'.
    """

    names: list[str]
    cells: list[pa.Array]
    locate: Locator
    matrix: Matrix = None

    def __len__(self) -> int:
        return len(self.locate.numbers)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def matrix_width(self) -> int:
        return len(self.names) - len(self.cells)

    @property
    def cell_names(self) -> list[str]:
        return self.names[self.matrix_width :]

    def column(self, name: str) -> pa.Array:
        """Return the named column, or nulls if the block lacks it, as JSON records can."""
        if (position := self.positions.get(name)) is None:
            return pa.nulls(len(self))
        if position >= self.matrix_width:
            return self.cells[position - self.matrix_width]
        values = self.matrix[:, [position]]
        values = (values if isinstance(values, np.ndarray) else values.toarray())[:, 0]
        return pa.array(values.astype(values.dtype.newbyteorder("=")), from_pandas=True)

    def take(self, rows: Any) -> "Block":
        locate = Locator(self.locate.pattern, np.asarray(self.locate.numbers)[rows])
        matrix = None if self.matrix is None else self.matrix[rows]
        return Block(self.names, [column.take(rows) for column in self.cells], locate, matrix)


@dataclass(kw_only=True)
class Source:
    """An open input. Each call of `blocks` reads it again from the start."""

    name: str
    form: str
    blocks: Callable[[], Iterator[Block]]
    named: bool = True
    """False if the file has no column names. Its columns are then called "1", "2", ..."""
    delimiter: str | None = None
    overruled: Sequence[str] = ()
    """The guesses that the user's options contradicted: "delimiter", "header", or both."""
    allows_empty_rows: bool = False
    """True for delimited text and spreadsheets, where an empty row can be mere layout."""
    index: Sequence[str] = ()
    """Columns that the file declares as its row index."""
    label: str | None = None
    """The column that the format defines as the class."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """What the format needs to find in `Manifest.source` to read later files in the same way."""
    column_types: dict[str, pa.DataType] = field(default_factory=dict)
    """Set by the reader: columns that a format may parse straight to these types, for speed."""
    memmap: Matrix = None
    """The whole matrix as a memory map, if the format allows one."""
    notes: list[str] = field(default_factory=list)


def default_names(count: int) -> list[str]:
    return [str(position + 1) for position in range(count)]


def unique_names(names: Sequence[str], separator: str = ".") -> list[str]:
    """Trim the names, replace a blank one by "column N", and suffix repeats with .1, .2, ..."""
    repeats: dict[str, int] = {}
    for position, written in enumerate(names):
        name = base = written.strip() or f"column {position + 1}"
        while name in repeats:
            repeats[base] += 1
            name = f"{base}{separator}{repeats[base]}"
        repeats[name] = 0
    return list(repeats)


def block_rows(width: int) -> int:
    """Return the number of rows per block for rows of `width` cells."""
    return min(2**16, max(64, BLOCK_CELLS // max(width, 1)))
