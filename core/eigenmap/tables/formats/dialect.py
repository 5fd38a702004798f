"""Infer the delimiter and quoting of a text file from its first lines."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from statistics import multimode
from typing import Any

from eigenmap.tables.number_parser import is_number
from eigenmap.tables.vectors import is_vector

_DELIMITERS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_SCORED_CELLS = 30

# The default of 128 kB is too small for a cell that holds a long vector or a document.
csv.field_size_limit(max(csv.field_size_limit(), 2**24))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quoted: bool = True
    """False if quotation marks are ordinary characters, as in many TSV files."""

    def __str__(self) -> str:
        return _DELIMITERS.get(self.delimiter, repr(self.delimiter))

    def reader(self, lines: Iterable[str]) -> Any:
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quoted else csv.QUOTE_NONE,
            skipinitialspace=True,
            strict=True,
        )

    def sample(self, lines: list[str]) -> tuple[list[int], list[list[str]]]:
        """Parse up to the first malformed record. Return (last line of each, records)."""
        reader, ends, records = self.reader(lines), [], []
        try:
            for record in reader:
                ends.append(reader.line_num)
                records.append(record)
        except csv.Error:
            pass
        return ends, records


def find_dialect(
    head: list[str],
    delimiter: str | None,
    decimal: str | None,
    fitted: tuple[str, int] | None = None,
) -> Dialect:
    """Return the best-scoring dialect, or the best with the given `delimiter`.

    `fitted` is the training table's (delimiter, width). That delimiter wins if it gives that width.
    """
    head = _without_comments(head)
    candidates = [*(fitted or ())[:1], *_DELIMITERS]
    if fitted and not delimiter:
        widths = [len(record) for record in Dialect(fitted[0]).sample(head)[1] if record]
        delimiter = fitted[0] if multimode(widths) == [fitted[1]] else None
    if not delimiter and _is_one_column(head, decimal):
        delimiter = ";" if any("," in line for line in head[1:]) else ","
    present = [mark for mark in candidates if mark == "," or any(mark in line for line in head)]
    dialects = [Dialect(candidate) for candidate in ([delimiter] if delimiter else present)]
    if Dialect("\t") in dialects and len(Dialect("\t").sample(head)[1]) < len(head):
        dialects.append(Dialect("\t", quoted=False))
    if len(dialects) == 1:
        return dialects[0]
    return max(dialects, key=lambda dialect: _score(dialect, head))


def _without_comments(head: list[str]) -> list[str]:
    """Drop the # lines, except at the end (rows such as #ff0000) or inside a quoted text."""
    others = [i for i, line in enumerate(head) if line[0] != "#" and not line.isspace()]
    end = next((i for i in others if head[i].count('"') % 2), others[-1] if others else 0)
    return [line for line in head[:end] if line[0] != "#"] + head[end:]


def _is_one_column(head: list[str], decimal: str | None) -> bool:
    """Lines like 1,5 are one column only under a one-name header or with --decimal ','."""
    above = list(takewhile(lambda line: not is_number(line), head))
    rows = [line.strip() for line in head[len(above) :] if not line.isspace()]
    if "\t" in "".join(above[-1:]).strip():  # Rows with an empty first or last cell.
        return False
    if not rows or not all(is_number(row) and " " not in row for row in rows):
        return False
    return decimal == "," or [len(record) for record in Dialect(",").sample(above[-1:])[1]] == [1]


def _score(dialect: Dialect, head: list[str]) -> tuple[float, ...]:
    """Prefer a dialect that parses every line, gives rows of one width and splits no number."""
    ends, records = dialect.sample(head)
    records = [record for record in records if any(record)]
    if not records:
        return (0,)
    width, count = Counter(map(len, reversed(records))).most_common(1)[0]
    rows = [record[:_SCORED_CELLS] for record in records if len(record) == width][-10:]
    cells = [cell for row in rows for cell in row if cell]
    others = set("\t;|," if dialect.delimiter == " " else "\t;|") - {dialect.delimiter}
    missplit = sum(_holds_other_delimiter(cell, others) for cell in cells)
    if dialect.delimiter == ",":
        missplit += sum(map(_count_split_decimals, rows))
    values = sum(is_number(cell) or is_vector(cell) for cell in cells)
    regularity = count / len(records) * ends[-1] / len(head)
    purity = (values + 1) / (values + 1 + 2 * missplit)
    # Discount the easy wins: any text is one regular column, and spaces also match tabs.
    prior = 0.6 if width == 1 else 0.9 if dialect.delimiter == " " else 1
    return (values > 0, round(regularity * purity * prior, 2), values)


def _holds_other_delimiter(cell: str, others: set[str]) -> bool:
    """Detect a wrong split: 1,5;2,5 splits evenly at commas, but leaves the cell "5;2"."""
    if is_number(cell) or is_vector(cell):
        return False
    pieces = (cell.split(candidate) for candidate in others)
    return any(len(parts) > 1 and any(map(is_number, parts[:1] + parts[-1:])) for parts in pieces)


def _count_split_decimals(row: list[str]) -> int:
    """Count cells like "5 2", which result from splitting "1,5 2,5" at commas."""
    spans = [cell.split() for cell in row[1:-1]]
    if not all(cell.strip().isdecimal() for cell in row[-1:]) or not all(spans):
        return 0
    return sum(len(parts) > 1 and all(map(is_number, parts)) for parts in spans)
