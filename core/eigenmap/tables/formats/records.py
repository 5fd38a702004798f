"""Convert records (lists of strings from a CSV parser or a spreadsheet) to a block."""

from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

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
    flat = pa.array(list(chain.from_iterable(zip(*records, strict=True))), pa.string())
    flat, count = pc.if_else(pc.equal(flat, ""), None, flat), len(records)
    return Block(names, [flat.slice(i * count, count) for i in range(width)], locate)
