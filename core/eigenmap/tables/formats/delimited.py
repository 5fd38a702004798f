"""CSV, TSV and other delimited text.

pyarrow.csv parses each block in which every line is one complete row. The slower `csv` module
parses the others (blank lines, multi-line cells, trailing delimiters) and tracks line numbers.
pyarrow.csv alone rejects or misreads such files: see tests/core/tables/test_libraries.py.
"""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import BLOCK_BYTES, Block, Locator, Source
from eigenmap.tables.formats.dialect import Dialect, find_dialect
from eigenmap.tables.formats.header import Header, Record, find_header, is_value
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.records import records_to_block
from eigenmap.tables.formats.text import Text, split_lines
from eigenmap.tables.formats.word_vectors import word_vector_header
from eigenmap.tables.limits import COLUMNS, Limit
from eigenmap.tables.options import ReadOptions
from eigenmap.tables.vectors import is_vector

# A block costs some microseconds for each column, so a wide table gets up to four times the bytes.
_BYTES_PER_COLUMN = 2**11
# pyarrow.csv needs about 6 kB for each column, however few rows there are.
_MAX_ARROW_COLUMNS = 50_000


def open_text_table(file: InputFile) -> Source:
    return open_delimited(file.text, file.options, file.manifest, COLUMNS)


def open_delimited(
    text: Text, options: ReadOptions, manifest: Manifest | None, max_columns: Limit
) -> Source:
    skipped, head = text.head()
    # Count before splitting, because a short line can hold millions of cells.
    marks = options.delimiter or ",\t;| "
    cells = max((line.count(mark) for line in head for mark in marks), default=0)
    COLUMNS.check(cells, f"{text.name} has")
    if header := word_vector_header(head, options, manifest):
        dialect, skipped = Dialect(" ", quoted=False), skipped + header.start
    else:
        dialect = find_dialect(head, options.delimiter, options.decimal, _fitted_layout(manifest))
        ends, records = dialect.sample(head)
        max_columns.check(max(map(len, records), default=0), f"{text.name} has")
        header = find_header(records, options, manifest)
        skipped += ends[header.start - 1] if header.start else 0
    explicit = options.delimiter or options.decimal
    overruled = {
        "delimiter": explicit and dialect.delimiter != find_dialect(head, None, None).delimiter,
        "header": header.overruled,
    }
    text.notes.extend(header.notes(text.name))
    source = Source(
        name=text.name,
        form=f"text with {dialect}{header.describe()}",
        blocks=lambda: _blocks(text, skipped, dialect, header, source),
        named=header.named,
        delimiter=dialect.delimiter,
        overruled=[guess for guess, wrong in overruled.items() if wrong],
        allows_empty_rows=True,
        index=header.index,
        notes=text.notes,
    )
    return source


def _fitted_layout(manifest: Manifest | None) -> tuple[str, int] | None:
    """Return the training table's delimiter and width, if the user had to give the delimiter."""
    if manifest is None or "delimiter" not in manifest.source.get("overruled", ()):
        return None
    fitted = manifest.source
    width = len(fitted.get("features", manifest.columns)) + len(fitted.get("others", ()))
    return fitted["delimiter"], width


def _blocks(
    text: Text, consumed: int, dialect: Dialect, header: Header, source: Source
) -> Iterator[Block]:
    """Yield the blocks that follow the first `consumed` lines."""
    names, pattern = header.names, "line {} of " + text.name
    size = BLOCK_BYTES * min(4, 1 + len(names) * _BYTES_PER_COLUMN // 2**22)
    with text.reader() as read:
        for _ in range(consumed):
            read(0)
        if not (chunk := read(size)) and header.named:
            yield records_to_block([], names, Locator(pattern, ()))
        while chunk:
            if cells := _parse_with_arrow(chunk, dialect, names, source.column_types):
                numbers = range(consumed + 1, consumed + 1 + len(cells[0]))
                yield Block(names, cells, Locator(pattern, numbers))
                consumed += len(numbers)
            else:
                rest = iter(lambda: read(0), "")
                records, consumed = _parse_records(chunk, rest, dialect, header, consumed, text)
                if records:
                    locate = Locator(pattern, np.array(list(records)))
                    yield records_to_block(list(records.values()), names, locate)
            chunk = read(size)


def _parse_with_arrow(
    chunk: str, dialect: Dialect, names: list[str], types: Mapping[str, pa.DataType]
) -> list[pa.Array] | None:
    """Return the columns, or None unless each line is exactly one row.

    The columns are strings, except those in `types` if all of these parse as their type.
    """
    if len(names) > _MAX_ARROW_COLUMNS:
        return None
    if (mark := dialect.delimiter) == " ":
        chunk = chunk.replace(" \n", "\n")
        if chunk[0] == " " or "  " in chunk or "\n " in chunk or "\t" in chunk:
            return None
    if dialect.quoted and '"' in chunk:
        # pyarrow ignores a quotation mark after a space, and accepts one that is never closed.
        padded = re.search(f'(?m)(?:^|{re.escape(mark)}) +"', chunk) if ' "' in chunk else None
        if padded or chunk.count('"', chunk.rfind("\n", 0, -1) + 1) % 2:
            return None
    content, quote = chunk.encode(), dialect.quoted and '"'
    n_lines = np.count_nonzero(np.frombuffer(content, np.uint8)[:-1] == ord("\n")) + 1
    strings = dict.fromkeys(names, pa.string())
    for attempt in [{**strings, **types}, strings] if types else [strings]:
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(content) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=mark, quote_char=quote),
                pyarrow.csv.ConvertOptions(
                    column_types=attempt, null_values=[""], strings_can_be_null=True
                ),
            )
        except pa.ArrowInvalid:
            continue
        return table.combine_chunks().to_batches()[0].columns if len(table) == n_lines else None
    return None


def _parse_records(
    chunk: str, rest: Iterator[str], dialect: Dialect, header: Header, consumed: int, text: Text
) -> tuple[dict[int, Record], int]:
    """Parse the records that start in `chunk`; the last may continue into the `rest` of the lines.

    Return the records by their line numbers, and the number of the last line that was read.
    """
    lines, records = split_lines(chunk), {}
    reader = dialect.reader(chain(lines, rest))
    while reader.line_num < len(lines):
        line = consumed + reader.line_num + 1
        try:
            record = next(reader)
        except csv.Error as error:
            message = f"line {line} of {text.name} has a quotation mark out of place ({error})."
            raise InputError(message) from None
        if (last := consumed + reader.line_num) > line and _encloses_rows(record, dialect):
            raise InputError(
                f"lines {line} to {last} of {text.name} look like rows, but quotation marks join "
                "them into one cell: remove the marks, or double them inside a quoted cell."
            )
        # Skip blank lines, but keep "", which is a missing value in a table of one column.
        if len(record) > 1 or any(map(str.strip, record)) or len(record) == len(header.names):
            records[line] = record
    return records, consumed + reader.line_num


def _encloses_rows(record: Record, dialect: Dialect) -> bool:
    """Return whether most lines of a multi-line record would be rows if it had no quotes.

    A row has the record's width, and numbers in most of the same columns. One line of a true
    multi-line text can look like a row, because it shares that line with the other cells.
    """
    if any("\n" in cell and is_vector(cell) for cell in record):
        return False
    lines = dialect.delimiter.join(
        cell if "\n" in cell else cell.replace(dialect.delimiter, "_") for cell in record
    ).split("\n")
    rows = [line.split(dialect.delimiter) for line in lines if line.strip()]
    numeric = [column for column, cell in enumerate(record) if is_value(cell)]
    alike = sum(
        len(row) == len(record) and 2 * sum(is_value(row[i]) for i in numeric) > len(numeric)
        for row in rows
    )
    return alike > max(1, len(rows) / 2)
