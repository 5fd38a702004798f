"""From rows of text, as a CSV parser or a spreadsheet gives them, to a block."""

import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.tables.blocks import Block, Places


def block_of_records(records: list[list[str]], names: list[str], places: Places) -> Block:
    """Empty cells past the last column are ignored. A row that lacks cells is refused."""
    width = len(names)
    for row, record in enumerate(records):
        if len(record) == width:
            continue
        if any(map(str.strip, record[width:] if len(record) > width else record)):
            raise InputError(
                f"{places(row)} has {len(record)} cell{'s' * (len(record) > 1)}, where the table "
                f"has {width}: look for a stray or missing delimiter, or a line that is no row."
            )
        records[row] = (record + [""] * width)[:width]
    columns = zip(*records, strict=True) if records else [()] * width
    cells = [pa.array([cell or None for cell in column], pa.string()) for column in columns]
    return Block(names, cells, places)
