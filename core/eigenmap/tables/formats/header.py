"""Find the title lines, the header and the first data row among a file's first records."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high, mode

from eigenmap.manifest import Manifest
from eigenmap.rows import format_names
from eigenmap.tables.blocks import default_names, unique_names
from eigenmap.tables.number_parser import MISSING, is_number
from eigenmap.tables.options import ReadOptions
from eigenmap.tables.vectors import is_vector

_SAMPLE_RECORDS = 12
# At least this many increasing numbers in the first row suggest a header of wavelengths or dates.
_MIN_AXIS_LENGTH = 8
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°º%‰/²³^µμΩ].*|[pnumcdhkMG]?(?:[mgslLAVWJNKFTB]|Pa|Hz|Wh|bar|mol|eV|ohm)[23]?"
    r"|(?i:deg(?:rees?)? ?[cf]?|c|min|h|sec(?:onds?)?|hours?|days?|years?|pp[mb]|psi|rpm|rad|db|lux"
    r"|ft|lbs?|mph|met(?:er|re)s?|grams?|volts?|celsius|kelvin|percent|usd|eur)"
)

Record = list[str]


@dataclass(frozen=True)
class Header:
    start: int
    """The number of records before the first data row."""
    names: list[str]
    named: bool
    index: Sequence[str] = ()
    titles: int = 0
    overruled: bool = False
    """True if the first row looks like a header but is read as data."""
    units: Sequence[str] = ()
    """The cells of a row of units under the header, which is skipped."""

    def notes(self, name: str) -> list[str]:
        note = f"the row under the header of {name}, {format_names(self.units)}, was skipped"
        return [f"{note} as a row of units."] if self.units else []

    def describe(self) -> str:
        title = f", {self.titles} title line{'s' * (self.titles > 1)}" if self.titles else ""
        return title + ("" if self.named else ", no header")


def find_header(records: list[Record], options: ReadOptions, manifest: Manifest | None) -> Header:
    filled = [position for position, record in enumerate(records) if _count_filled(record)]
    if not filled:
        return Header(len(records), [], named=False)
    titles = _count_titles([records[position] for position in filled])
    top, *below = (records[position] for position in filled[titles:][: _SAMPLE_RECORDS + 1])
    if top[0].startswith("# ") or (top[0] == "#" and below and len(top) > len(below[0])):
        top = [top[0][2:], *top[1:]] if top[0] != "#" else top[1:]
    width = mode(map(_trimmed_length, below)) if below else 0
    named, overruled = options.header, False
    # An explicit option needs no guess, except to record at a fit that --no-header overruled it.
    if named is None or (not named and manifest is None):
        has_names = _has_names(top, below, _expected_names(options, manifest), options.na)
        guess = has_names or _is_axis(top, below) or _is_models_header(top, manifest)
        if named is None:
            wrong_at_fit = manifest is not None and "header" in manifest.source.get("overruled", ())
            named = has_names if wrong_at_fit else guess
        overruled = guess and not named
    if not named:
        start = filled[titles] if titles else 0
        return Header(start, default_names(max(len(top), width)), False, (), titles, overruled)
    units = _units(below, options.na)
    below, last = (below[1:], filled[titles + 1]) if units else (below, filled[titles])
    if below and {len(row) for row in below} == {len(top) + 1} and _has_row_names(below):
        top = ["", *top]  # R's write.table writes no header cell for the row names.
    top = top[: max(_trimmed_length(top), *map(_trimmed_length, below), 1)]
    names = unique_names(top)
    index = names[:1] if not top[0].strip() and any(row[0].strip() for row in below) else []
    return Header(last + 1, names, True, index, titles, units=units)


def _units(rows: list[Record], na: Sequence[str]) -> list[str]:
    """Return the first row's cells if it has no value, and has a unit above a column of numbers."""
    if not rows or any(map(is_value, rows[0])):
        return []
    absent, cells = MISSING | {word.lower() for word in na}, [cell.strip() for cell in rows[0]]
    for column, cell in enumerate(cells):
        is_unit = cell.lower() not in absent and _UNIT.fullmatch(cell)
        if is_unit and 2 * _count_values(rows, column) >= len(rows):
            return [cell[:20] for cell in cells if cell]
    return []


def _has_row_names(rows: list[Record]) -> bool:
    """Return whether the first column has distinct words or integers and the last has values."""
    names = {row[0].strip() for row in rows}
    plain = all(name.isdecimal() or not is_number(name) for name in names)
    return plain and len(names) == len(rows) and any(row[-1].strip() for row in rows)


def _count_titles(records: list[Record]) -> int:
    """Count the leading title and comment lines, which fill few cells.

    A sparse line with numbers counts as a title only if a header follows; otherwise it is data.
    """
    later = records[len(records) // 2 :]
    usual, length = median_high(map(_count_filled, later)), mode(map(len, later))

    def is_title(record: Record, following: Record) -> bool:
        if record[0].startswith("#"):
            fits = len(record) == length or (record[0] == "#" and len(record) == length + 1)
            return not (fits and any(map(is_value, following))) or following[0].startswith("# ")
        lacks_only_index = not record[0].strip() and _count_filled(record) == len(record) - 1
        sparse = 2 * _count_filled(record) <= usual and not lacks_only_index
        short = len(record) < length and not any(map(is_value, following))
        return (sparse or short) and not is_value(next(filter(str.strip, record)))

    count = next((i for i, pair in enumerate(pairwise(records)) if not is_title(*pair)), None)
    count = len(records) - 1 if count is None else count
    if not any(map(is_value, records[count])):
        return count
    has_values = (i for i, record in enumerate(records[:count]) if _may_be_row(record, length))
    return next(has_values, count)


def _may_be_row(record: Record, length: int) -> bool:
    cells = [cell for cell in record if cell.strip()]
    known = any(map(is_value, cells)) or all(cell.strip().lower() in MISSING for cell in cells)
    return known and len(record) == length and not record[0].startswith("#")


def _has_names(top: Record, below: list[Record], expected: set[str], na: Sequence[str]) -> bool:
    """Return whether `top` has an `expected` name, or mostly words above columns of numbers."""
    absent = MISSING | {word.lower() for word in na}
    cells = [cell.strip().lower() for cell in top]
    words = {i for i, cell in enumerate(cells) if cell not in absent and not is_value(top[i])}
    if any(cells[i] in expected for i in words):
        return True
    values = {i for i, cell in enumerate(top) if is_value(cell)}
    if not values:
        return bool(words)
    above_numbers = [i for i in words if 2 * _count_values(below, i) > len(below)]
    return len(above_numbers) >= len(values) or (not below and len(words) > len(values))


def _is_models_header(top: Record, manifest: Manifest | None) -> bool:
    """Return whether the numbers in `top` are the model's column names.

    Single-digit names must also be in order, because a permutation of them could be data.
    """
    if manifest is None or not manifest.named_columns:
        return False
    names, others = manifest.columns, manifest.source.get("others", ())
    numbers = [name for name in unique_names(top) if is_value(name) and name not in others]
    return numbers == names or (set(numbers) == set(names) and max(map(len, names)) > 1)


def _is_axis(top: Record, below: list[Record]) -> bool:
    """Detect a numeric header: pandas's 0, 1, 2, or years, or wavelengths."""
    columns = [i for i, cell in enumerate(top) if is_value(cell)]

    def increasing(record: Record) -> list[float]:
        try:
            numbers = [float(record[i].replace(",", ".")) for i in columns]
        except (ValueError, IndexError):
            return []
        return numbers if all(a < b for a, b in pairwise(numbers)) else []

    if not (numbers := increasing(top)):
        return False
    only_first_row = bool(below) and not any(map(increasing, below))
    if len(columns) >= _MIN_AXIS_LENGTH and len(below) > 1 and only_first_row:
        return True
    counts = all(top[i].strip().isdecimal() for i in columns) and (
        numbers[-1] - numbers[0] == len(numbers) - 1
        and (numbers[0] == 0 or 1800 < numbers[0] < 2200)
    )
    fractions = any(
        "." in row[i] or "," in row[i] for row in below for i in columns if i < len(row)
    )
    return counts and (fractions or not top[0].strip() or (len(columns) >= 3 and only_first_row))


def _expected_names(options: ReadOptions, manifest: Manifest | None) -> set[str]:
    names = [*options.annotations.values(), *options.columns, *options.drop]
    names += manifest.columns if manifest and manifest.named_columns else []
    return {name.strip().lower() for name in names if name}


def is_value(cell: str) -> bool:
    return is_number(cell) or is_vector(cell)


def _count_values(records: list[Record], column: int) -> int:
    return sum(column < len(record) and is_value(record[column]) for record in records)


def _count_filled(record: Record) -> int:
    return sum(map(bool, map(str.strip, record)))


def _trimmed_length(record: Record) -> int:
    return next((n for n in range(len(record), 0, -1) if record[n - 1].strip()), 0)
