"""Read a table that arrived over the network, within limits."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import Block
from eigenmap.tables.formats import plain_errors
from eigenmap.tables.formats.arrow_body import open_arrow_body
from eigenmap.tables.formats.delimited import open_delimited
from eigenmap.tables.formats.header import HEAD_RECORDS
from eigenmap.tables.formats.text import Text
from eigenmap.tables.options import ReadOptions
from eigenmap.tables.reading import Reading
from eigenmap.tables.table import Table, TooManyRowsError

_NAME = "the body"
# Columns beyond the model's are ignored, but each costs time.
_SPARE_COLUMNS = 1000
# A quoted cell may run over many lines, as a vector printed by NumPy does.
_QUOTED_LINES = 200


def read_body(
    content: bytes,
    kind: Literal["csv", "arrow"],
    manifest: Manifest,
    *,
    id_column: str | None = None,
    label_column: str | None = None,
    max_rows: int,
) -> Table:
    """The model's columns. Raises `TooManyRowsError` as soon as there are over `max_rows`."""
    options = ReadOptions(id=id_column, label=label_column)
    width = len(manifest.columns) + len(manifest.source.get("others", ())) + _SPARE_COLUMNS
    with plain_errors(_NAME):
        if kind == "arrow":
            source = open_arrow_body(content, _NAME, max_rows, width)
        else:
            text = _bounded_text(content, manifest, max_rows, width)
            source = open_delimited(text, options, manifest, max_columns=width)
        blocks = list(_at_most(source.blocks(), max_rows))
        source = replace(source, blocks=lambda: iter(blocks))
        return Reading(source, options, manifest, keep_empty=True).whole(spill=False)


def _bounded_text(content: bytes, manifest: Manifest, max_rows: int, width: int) -> Text:
    """Blank lines are no rows, and a long line is but one, yet both take time to parse."""
    lines_a_row = _QUOTED_LINES if b'"' in content else 2
    if max(content.count(b"\n"), content.count(b"\r")) > lines_a_row * (max_rows + HEAD_RECORDS):
        raise TooManyRowsError(f"{_NAME} has more than the {max_rows:,} rows allowed.")
    fallback, longest = manifest.source.get("encoding"), 2**20 + 32 * width
    return Text(_NAME, lambda: io.BytesIO(content), fallback=fallback, longest=longest)


def _at_most(blocks: Iterator[Block], max_rows: int) -> Iterator[Block]:
    count = 0
    for block in blocks:
        if (count := count + len(block)) > max_rows:
            raise TooManyRowsError(f"{_NAME} has more than the {max_rows:,} rows allowed.")
        yield block
