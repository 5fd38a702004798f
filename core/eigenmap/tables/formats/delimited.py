"""CSV, TSV and other delimited text.

pyarrow.csv parses each block in which every line is one complete row. The slower `csv` module
parses the others (blank lines, multi-line cells, trailing delimiters) and tracks line numbers.
pyarrow.csv alone rejects or misreads such files: see tests/core/tables/test_against_pyarrow.py.
"""

import csv
from collections.abc import Iterator
from itertools import chain, dropwhile, islice, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import BLOCK_BYTES, Block, Locator, Source, default_names
from eigenmap.tables.formats.dialect import Dialect, find_dialect
from eigenmap.tables.formats.header import HEAD_RECORDS, Header, Record, find_header
from eigenmap.tables.formats.records import records_to_block
from eigenmap.tables.formats.text import Text, take_lines
from eigenmap.tables.options import ReadOptions

_HEAD_BYTES = 2**18
_BLOCK_LINES = 2**16


def open_delimited(
    text: Text, options: ReadOptions, manifest: Manifest | None, max_columns: float = float("inf")
) -> Source:
    head = take_lines(dropwhile(str.isspace, text.lines()), _HEAD_BYTES, HEAD_RECORDS, min_lines=3)
    dialect = find_dialect(head, options.delimiter, options.decimal, _fitted_layout(manifest))
    skipped = sum(1 for _ in takewhile(str.isspace, text.lines()))
    ends, records = dialect.sample(head)
    if max(map(len, records), default=0) > max_columns:
        raise InputError(f"{text.name} has more than the {max_columns:,} columns allowed.")
    header = find_header(records, options, manifest)
    skipped += ends[header.start - 1] if header.start else 0
    explicit = options.delimiter or options.decimal
    overruled = {
        "delimiter": explicit and dialect.delimiter != find_dialect(head, None, None).delimiter,
        "header": header.overruled,
    }
    return Source(
        name=text.name,
        form=f"text with {dialect}{header.describe()}",
        blocks=lambda: _blocks(text, skipped, dialect, header),
        named=header.named,
        delimiter=dialect.delimiter,
        overruled=[guess for guess, wrong in overruled.items() if wrong],
        allows_empty_rows=True,
        index=header.index,
        notes=text.notes,
    )


def _fitted_layout(manifest: Manifest | None) -> tuple[str, int] | None:
    """Return the training table's delimiter and width, if the user had to give the delimiter."""
    if manifest is None or "delimiter" not in manifest.source.get("overruled", ()):
        return None
    fitted = manifest.source
    width = len(fitted.get("features", manifest.columns)) + len(fitted.get("others", ()))
    return fitted["delimiter"], width


def _blocks(text: Text, consumed: int, dialect: Dialect, header: Header) -> Iterator[Block]:
    """Yield the blocks that follow the first `consumed` lines."""
    lines, names = islice(text.lines(), consumed, None), header.names
    pattern = "line {} of " + text.name
    if not (chunk := take_lines(lines, BLOCK_BYTES, _BLOCK_LINES)) and header.named:
        yield records_to_block([], names, Locator(pattern, ()))
    while chunk:
        if cells := _parse_with_arrow(chunk, dialect, len(names)):
            numbers = range(consumed + 1, consumed + 1 + len(chunk))
            yield Block(names, cells, Locator(pattern, numbers))
            consumed += len(chunk)
        else:
            reader = dialect.reader(chain(chunk, lines))
            starts, records = _parse_records(reader, len(chunk), len(names), consumed, text.name)
            if records:
                yield records_to_block(records, names, Locator(pattern, np.array(starts)))
            consumed += reader.line_num
        chunk = take_lines(lines, BLOCK_BYTES, _BLOCK_LINES)


def _parse_with_arrow(lines: list[str], dialect: Dialect, width: int) -> list[pa.Array] | None:
    """Return the columns as strings, or None unless each line is exactly one row of `width`."""
    content = "".join(lines)
    padded = f"{dialect.delimiter} " in content or content.startswith(" ") or "\n " in content
    if (padded and (dialect.delimiter == " " or '"' in content)) or lines[-1].count('"') % 2:
        return None
    names, size = default_names(width), len(encoded := content.encode()) + 1
    reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=size, column_names=names)
    parsing = pyarrow.csv.ParseOptions(
        delimiter=dialect.delimiter, quote_char=dialect.quoted and '"'
    )
    as_strings = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
    )
    try:
        table = pyarrow.csv.read_csv(pa.BufferReader(encoded), reading, parsing, as_strings)
    except pa.ArrowInvalid:
        return None
    if len(table) != len(lines) or any(map(str.isspace, lines)):
        return None
    return [column.combine_chunks() for column in table.columns]


def _parse_records(
    reader: Any, count: int, width: int, consumed: int, name: str
) -> tuple[list[int], list[Record]]:
    """Parse the records that start in the next `count` lines. Also return their line numbers."""
    starts, records = [], []
    while reader.line_num < count:
        line = consumed + reader.line_num + 1
        try:
            record = next(reader)
        except csv.Error as error:
            message = f"line {line} of {name} has a quotation mark out of place ({error})."
            raise InputError(message) from None
        # Skip blank lines, but keep "", which is a missing value in a table of one column.
        if len(record) > 1 or any(map(str.strip, record)) or len(record) == width:
            starts.append(line)
            records.append(record)
    return starts, records
