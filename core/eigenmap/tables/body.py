"""Read a CSV or Arrow request body, with limits on its size."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import Block
from eigenmap.tables.formats import translate_errors
from eigenmap.tables.formats.arrow_body import open_arrow_body
from eigenmap.tables.formats.delimited import open_delimited
from eigenmap.tables.formats.text import HEAD_LINES, Text
from eigenmap.tables.limits import Limit
from eigenmap.tables.options import ReadOptions
from eigenmap.tables.reader import TableReader
from eigenmap.tables.table import Table, TooManyRowsError

_NAME = "the body"
# Columns beyond the model's are ignored, but limited because they take time to parse.
_MAX_EXTRA_COLUMNS = 1000
# Lines allowed per row if there are quotes: a vector printed by NumPy wraps over many lines.
_MAX_LINES_PER_ROW = 200


def read_body(
    content: bytes,
    kind: Literal["csv", "arrow"],
    manifest: Manifest,
    *,
    id_column: str | None = None,
    label_column: str | None = None,
    text_column: str | None = None,
    max_rows: int,
) -> Table:
    """Read the model's columns. Raise `TooManyRowsError` as soon as `max_rows` is exceeded."""
    options = ReadOptions(id=id_column, label=label_column, text=text_column)
    width = len(manifest.columns) + len(manifest.source.get("others", ())) + _MAX_EXTRA_COLUMNS
    with translate_errors(_NAME):
        if kind == "arrow":
            source = open_arrow_body(content, _NAME, max_rows, width)
        else:
            text = _bounded_text(content, manifest, max_rows, width)
            source = open_delimited(text, options, manifest, Limit(width, "columns"))
        blocks = list(_limit_rows(source.blocks(), max_rows))
        source = replace(source, blocks=lambda: iter(blocks))
        return TableReader(source, options, manifest, keep_empty=True).read_all(spill=False)


def _bounded_text(content: bytes, manifest: Manifest, max_rows: int, width: int) -> Text:
    """Limit the number and length of lines, which cost parsing time whatever the row count."""
    lines_per_row = _MAX_LINES_PER_ROW if b'"' in content else 2
    if max(content.count(b"\n"), content.count(b"\r")) > lines_per_row * (max_rows + HEAD_LINES):
        raise TooManyRowsError(f"{_NAME} has more than the {max_rows:,} rows allowed.")
    fallback, limit = manifest.source.get("encoding"), Limit(2**20 + 32 * width, "characters")
    return Text(_NAME, lambda: io.BytesIO(content), fallback=fallback, line_limit=limit)


def _limit_rows(blocks: Iterator[Block], max_rows: int) -> Iterator[Block]:
    count = 0
    for block in blocks:
        if (count := count + len(block)) > max_rows:
            raise TooManyRowsError(f"{_NAME} has more than the {max_rows:,} rows allowed.")
        yield block
