"""Infer the type of each column: numbers, vectors, or one of the types that are not features."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigenmap.tables.blocks import Block
from eigenmap.tables.convert import is_numeric, is_text, to_strings
from eigenmap.tables.number_parser import NumberParser, is_number
from eigenmap.tables.vectors import is_list, is_vector

NUMBERS, VECTORS, TEXT, EMPTY, IDS = "numbers", "vectors", "text", "empty", "ids"
CODES = "numbers that may be labels"

_ID_NAME = re.compile(r"(?:^| )(?:id|uuid)$|^id |^(?:index|idx|row ?names?|unnamed 0|level 0)$")
_DATE_NAME = re.compile(r"\b(?:date|time|timestamp|datetime|ts|epoch|at|created|updated)\b")
_LABEL_WORDS = (
    "labels?|class|target|cluster|category|anomal(?:y|ous)|outlier|fault|failure|attack|fraud|batch"
    "|group|outcome|diagnosis|fold|split|ground truth|leiden|louvain"
)
_LABEL_NAME, _LABEL_WORD = re.compile(_LABEL_WORDS), re.compile(rf"\b(?:{_LABEL_WORDS})\b|^y$")
_NOTABLE_NAME = re.compile(
    "|".join([_ID_NAME.pattern, _DATE_NAME.pattern, _LABEL_WORD.pattern, "^year$"])
)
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
    if not len(block):
        return {}
    columns = {name: block.column(name) for name in names}
    textual = [name for name in names if is_text(columns[name].type)]
    types = {name: _arrow_type(cells) for name, cells in columns.items() if not is_text(cells.type)}
    # One cell that is not a number slows down all that are classified with it, so group them.
    plain = {name for name in textual if is_number(columns[name][0].as_py() or "0")}
    for group in filter(None, [[n for n in textual if (n in plain) == p] for p in (True, False)]):
        text = pa.concat_arrays([to_strings(columns[name], name) for name in group])
        missing, numbers = (cells.reshape(len(group), -1) for cells in parser.classify(text))
        counts = zip(group, ~missing, (~missing).sum(axis=1), numbers.sum(axis=1), strict=True)
        for name, filled, n_filled, n_numbers in counts:
            # Half is enough, so that a bad cell raises an error rather than hides its column.
            numeric = 2 * n_numbers >= n_filled > 0
            types[name] = NUMBERS if numeric else _text_type(columns[name], filled)
    for name in names:
        if types[name] == NUMBERS:
            types[name] = _numeric_type(name, columns[name], block.positions[name] == 0)
        elif types[name] == TEXT and _ID_NAME.search(_words(name)):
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


def _text_type(column: pa.Array, filled: NDArray[np.bool_]) -> str:
    if not filled.any():
        return EMPTY
    cells = [column[int(row)].as_py() for row in np.flatnonzero(filled)[:5]]
    if 2 * sum(map(is_vector, cells)) >= len(cells):
        return VECTORS
    if all(map(_DATE_CELL.match, cells)):
        return "dates"
    return "numbers with text around them" if all(map(_QUANTITY.fullmatch, cells)) else TEXT


def _numeric_type(name: str, column: pa.Array, is_first: bool) -> str:
    """Distinguish measurements from numeric ids, dates and labels, by the name and the values."""
    words = _words(name)
    if not (is_first or _NOTABLE_NAME.search(words)):
        return NUMBERS
    if is_text(column.type):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        column = column.filter(pc.match_substring_regex(column, r"[0-9]"))
        if not len(column):  # true and false
            return CODES if _LABEL_WORD.search(words) else NUMBERS
        if not pc.all(pc.match_substring_regex(column, r"^-?[0-9]+(\.[0-9]+)?$")).as_py():
            return CODES if _LABEL_NAME.fullmatch(words) else NUMBERS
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
    is_label = _LABEL_NAME.fullmatch(words) or (integral and _LABEL_WORD.search(words))
    return CODES if is_label else NUMBERS


def _words(name: str) -> str:
    """Split a name into lower-case words: PassengerId and passenger_id give "passenger id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()
