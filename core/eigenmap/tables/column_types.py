"""Infer the type of each column: numbers, vectors, or one of the types that are not features."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigenmap.tables.blocks import Block
from eigenmap.tables.convert import is_numeric, is_text
from eigenmap.tables.number_parser import NumberParser
from eigenmap.tables.vectors import is_list, is_vector

NUMBERS, VECTORS, EMPTY, IDS = "numbers", "vectors", "empty", "ids"

_ID_NAME = re.compile(r"(?:^| )(?:id|uuid)$|^id |^(?:index|idx|row ?names?|unnamed 0|level 0)$")
_DATE_NAME = re.compile(r"\b(?:date|time|timestamp|datetime|ts|epoch|at|created|updated)\b")
_DATE_CELL = re.compile(r"\s*\d{1,4}([-/.:])\d{1,2}\1\d|\s*\d{1,2}:\d\d")
_QUANTITY = re.compile(r"\s*[-<>~(]?\s*\d[\d.,]*\s*\D{1,8}")
# Dates written as YYYYMMDD and Unix times exceed this; durations and counts rarely do.
_MIN_TIMESTAMP = 19_000_101
# A shorter run of consecutive integers could be a measurement, so it is not taken as a row counter.
_MIN_COUNTER_ROWS = 20


def infer_types(
    blocks: Iterable[Block], names: Sequence[str], parser: NumberParser
) -> dict[str, str]:
    """Infer each column's type from the first block in which it has a value."""
    types = dict.fromkeys(names, EMPTY)
    for block in blocks:
        types |= _block_types(block, [name for name in names if types[name] == EMPTY], parser)
        if EMPTY not in types.values():
            break
    return types


def _block_types(block: Block, names: Sequence[str], parser: NumberParser) -> dict[str, str]:
    columns = {name: block.column(name) for name in names}
    textual = [name for name in names if is_text(columns[name].type)]
    types = {name: _arrow_type(cells) for name, cells in columns.items() if not is_text(cells.type)}
    if textual:
        text = pa.concat_arrays([columns[name].cast(pa.string()) for name in textual])
        missing, numbers = (cells.reshape(len(textual), -1) for cells in parser.classify(text))
        for name, absent, number in zip(textual, missing, numbers, strict=True):
            types[name] = _text_type(columns[name], ~absent, number)
    for name in names:
        if types[name] == NUMBERS:
            types[name] = _numeric_type(name, columns[name], block.positions[name] == 0)
        elif types[name] == "text" and _ID_NAME.search(_words(name)):
            types[name] = IDS
    return {name: types[name] for name in names}


def _arrow_type(column: pa.Array) -> str:
    kind = getattr(column.type, "storage_type", column.type)
    if column.null_count == len(column):
        return EMPTY
    if is_numeric(kind):
        return EMPTY if pc.all(column.is_null(nan_is_null=True)).as_py() else NUMBERS
    if is_list(kind) and is_numeric(kind.value_type):
        return VECTORS if len(getattr(column, "storage", column).flatten()) else EMPTY
    if pa.types.is_dictionary(kind):
        return "categories"
    return "dates" if pa.types.is_temporal(kind) else "not numbers"


def _text_type(column: pa.Array, filled: NDArray[np.bool_], number: NDArray[np.bool_]) -> str:
    """A column is numeric if half its cells are, so a bad cell raises rather than hides it."""
    if not filled.any():
        return EMPTY
    if 2 * number.sum() >= filled.sum():
        return NUMBERS
    cells = [column[int(row)].as_py() for row in np.flatnonzero(filled)[:5]]
    if 2 * sum(map(is_vector, cells)) >= len(cells):
        return VECTORS
    if all(map(_DATE_CELL.match, cells)):
        return "dates"
    return "numbers with text around them" if all(map(_QUANTITY.fullmatch, cells)) else "text"


def _numeric_type(name: str, column: pa.Array, is_first: bool) -> str:
    """Distinguish measurements from numeric ids and dates, by the name and the values."""
    words = _words(name)
    if not (is_first or _ID_NAME.search(words) or _DATE_NAME.search(words) or words == "year"):
        return NUMBERS
    if is_text(column.type):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        column = column.filter(pc.match_substring_regex(column, r"[0-9]"))
        if not pc.all(pc.match_substring_regex(column, r"^-?[0-9]+(\.[0-9]+)?$")).as_py():
            return NUMBERS
    values = column.drop_null().cast(pa.float64(), safe=False).to_numpy()
    values = values[~np.isnan(values)]
    integral = bool((values == np.round(values)).all())
    if integral and _ID_NAME.search(words):
        return IDS
    is_timestamp = _DATE_NAME.search(words) and values.min() > _MIN_TIMESTAMP
    is_year = words == "year" and integral and values.min() >= 1800 and values.max() <= 2200
    if is_timestamp or is_year or words in ("date", "timestamp"):
        return "dates"
    if is_first and len(values) >= _MIN_COUNTER_ROWS and integral and (np.diff(values) == 1).all():
        return IDS
    return NUMBERS


def _words(name: str) -> str:
    """Split a name into lower-case words: PassengerId and passenger_id give "passenger id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()
