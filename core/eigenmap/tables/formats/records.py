"""Convert records (lists of strings from a CSV parser or a spreadsheet) to a block."""

import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.tables.blocks import Block, Locator


def records_to_block(records: list[list[str]], names: list[str], locate: Locator) -> Block:
    """Ignore empty cells past the last column; raise for a row with too few or too many cells."""
    width = len(names)
    for row, record in enumerate(records):
        if len(record) == width:
            continue
        if any(map(str.strip, record[width:] if len(record) > width else record)):
            raise InputError(
                f"{locate(row)} has {len(record)} cell{'s' * (len(record) > 1)}, where the table "
                f"has {width}: look for a stray or missing delimiter."
            )
        records[row] = (record + [""] * width)[:width]
    columns = zip(*records, strict=True) if records else [()] * width
    cells = [pa.array([cell or None for cell in column], pa.string()) for column in columns]
    return Block(names, cells, locate)
