"""The text format of word2vec, fastText and GloVe: a word, then its vector, on each line."""

from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import default_names
from eigenmap.tables.formats.header import Header, find_header
from eigenmap.tables.number_parser import is_number
from eigenmap.tables.options import ReadOptions


def word_vector_header(
    head: list[str], options: ReadOptions, manifest: Manifest | None
) -> Header | None:
    """Return the header if the first lines are word vectors, which may follow "COUNT WIDTH".

    They are then read as delimited text in which a word, even # or a quotation mark, is an id.
    """
    if options.header or options.delimiter not in (None, " "):
        return None
    rows = [line.rstrip(" \n").split(" ") for line in head if not line.isspace()]
    counted = len(rows) > 1 and rows[0][1:] == [str(len(rows[1]) - 1)] and rows[0][0].isdecimal()
    rows = rows[counted:]
    if len({len(row) for row in rows}) != 1 or len(rows[0]) < 3:
        return None
    if not all(is_number(cell) and "," not in cell for row in rows for cell in row[1:20]):
        return None
    if not counted and (not _is_vocabulary(rows) or find_header(rows, options, manifest).named):
        return None
    return Header(int(counted), default_names(len(rows[0])), named=False, index=["1"])


def _is_vocabulary(rows: list[list[str]]) -> bool:
    """Distinguish words from a first column of classes, numbers, dates or quoted names."""
    cells = {row[0] for row in rows}
    words = [cell for cell in cells if not (is_number(cell) or cell[:1] in '"0123456789')]
    return len(cells) == len(rows) and 2 * len(words) > len(cells)
