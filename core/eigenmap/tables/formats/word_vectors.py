"""The text format of word2vec, fastText and GloVe: a word, then its vector, on each line."""

from eigenmap.tables.blocks import default_names
from eigenmap.tables.formats.header import Header
from eigenmap.tables.number_parser import is_number
from eigenmap.tables.options import ReadOptions


def word_vector_header(head: list[str], options: ReadOptions) -> Header | None:
    """Return the header if the first lines are word vectors, which may follow "COUNT WIDTH".

    They are then read as delimited text in which a word, even # or a quotation mark, is an id.
    """
    if options.header or options.delimiter not in (None, " "):
        return None
    rows = [line.rstrip(" \n").split(" ") for line in head if not line.isspace()]
    counted = len(rows) > 1 and rows[0][1:] == [str(len(rows[1]) - 1)] and rows[0][0].isdecimal()
    rows = rows[counted:]
    words = {row[0] for row in rows}
    if (
        len({len(row) for row in rows}) != 1
        or len(rows[0]) < 3
        or not all(is_number(cell) and "," not in cell for row in rows for cell in row[1:20])
        # Without the count line, a first column of classes or dates must not pass for words.
        or not (counted or (len(words) == len(rows) and _mostly_words(words)))
    ):
        return None
    return Header(int(counted), default_names(len(rows[0])), named=False, index=["1"])


def _mostly_words(cells: set[str]) -> bool:
    return 2 * sum(not is_number(cell) and not cell[:1].isdigit() for cell in cells) > len(cells)
