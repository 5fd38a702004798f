"""Rows of delimited text and spreadsheets that are not data: empty rows and totals."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigenmap.tables.blocks import Block, Source
from eigenmap.tables.convert import is_text

_TOTALS = {"total", "totals", "grand total", "sum", "average", "mean"}


def note_totals(block: Block, notes: list[str]) -> None:
    """Add a note if the block ends in a row of totals. It is kept, since it could be real data."""
    for column in block.cells[:3] if len(block) else ():
        if str(word := column[-1].as_py()).strip(" :").lower() in _TOTALS:
            place = block.locate(len(block) - 1)
            notes.append(
                f"{place} says {word!r}, and was read as a row. Delete it if it is a summary."
            )


def find_empty_rows(block: Block) -> NDArray[np.bool_]:
    """Return a mask of the rows in which every cell is null or only spaces."""
    empty = np.ones(len(block), bool)
    for column in block.cells:
        if not empty.any():
            break
        blank = pc.utf8_is_space(column).fill_null(True) if is_text(column.type) else None
        empty &= (column.is_null() if blank is None else blank).to_numpy(zero_copy_only=False)
    return empty


def data_blocks(source: Source) -> Iterator[Block]:
    """Yield the source's blocks without the empty rows that end the file.

    Empty rows between data rows are kept, because they may be rows with every value missing.
    """
    if not source.allows_empty_rows:
        yield from source.blocks()
        return
    pending: list[Block] = []
    started, block = False, None
    for block in source.blocks():
        end = len(np.trim_zeros(~find_empty_rows(block), "b"))
        if end:
            yield from [*pending, block if end == len(block) else block.take(np.arange(end))]
            pending, started = [], True
        if end < len(block):
            blank = block.take(np.arange(end, len(block)))
            nulls = [pa.nulls(len(blank))] * len(blank.names)  # these take no memory
            pending.append(Block(blank.names, nulls, blank.locate))
    if block is not None and not started:
        yield block.take(np.arange(0))
