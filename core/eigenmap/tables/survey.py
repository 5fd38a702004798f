"""What each column of a table holds: numbers, vectors, or something that is no feature."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigenmap.tables.blocks import Block
from eigenmap.tables.spelling import Spelling
from eigenmap.tables.values import is_numeric, is_text
from eigenmap.tables.vectors import is_list, is_vector

NUMBERS, VECTORS, EMPTY, IDS = "numbers", "vectors", "empty", "ids"

_ROW_NAME = re.compile(r"(?:^| )(?:id|uuid)$|^id |^(?:index|idx|row ?names?|unnamed 0|level 0)$")
_DATE_NAME = re.compile(r"\b(?:date|time|timestamp|datetime|ts|epoch|at|created|updated)\b")
_DATE_CELL = re.compile(r"\s*\d{1,4}([-/.:])\d{1,2}\1\d|\s*\d{1,2}:\d\d")
_DRESSED = re.compile(r"\s*[-<>~(]?\s*\d[\d.,]*\s*\D{1,8}")
_LEAST_STAMP = 19_000_101
# Fewer rows than this may well count up by chance.
_COUNTER_ROWS = 20


def survey(
    first: Block, rest: Iterable[Block], names: Sequence[str], spelling: Spelling
) -> dict[str, str]:
    """What each of `names` holds, judged by the first block in which it holds anything."""
    kinds = _kinds(first, names, spelling)
    blocks = iter(rest)
    while unseen := [name for name in names if kinds[name] == EMPTY]:
        if (block := next(blocks, None)) is None:
            break
        kinds |= _kinds(block, unseen, spelling)
    return kinds


def _kinds(block: Block, names: Sequence[str], spelling: Spelling) -> dict[str, str]:
    columns = {name: block.column(name) for name in names}
    written = [name for name in names if is_text(columns[name].type)]
    kinds = {name: _typed(column) for name, column in columns.items() if not is_text(column.type)}
    if written:
        text = pa.concat_arrays([columns[name].cast(pa.string()) for name in written])
        missing, numbers = (cells.reshape(len(written), -1) for cells in spelling.survey(text))
        for name, absent, number in zip(written, missing, numbers, strict=True):
            kinds[name] = _textual(columns[name], ~absent, number)
    for name in names:
        if kinds[name] == NUMBERS:
            kinds[name] = _by_meaning(name, columns[name], block.positions[name] == 0)
        elif kinds[name] == "text" and _ROW_NAME.search(_words(name)):
            kinds[name] = IDS
    return {name: kinds[name] for name in names}


def _typed(column: pa.Array) -> str:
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


def _textual(column: pa.Array, filled: NDArray[np.bool_], number: NDArray[np.bool_]) -> str:
    """Half is enough: a column of numbers with bad cells must be refused, not left out."""
    if not filled.any():
        return EMPTY
    if 2 * number.sum() >= filled.sum():
        return NUMBERS
    cells = [column[int(row)].as_py() for row in np.flatnonzero(filled)[:5]]
    if 2 * sum(map(is_vector, cells)) >= len(cells):
        return VECTORS
    if all(map(_DATE_CELL.match, cells)):
        return "dates"
    return "numbers with text around them" if all(map(_DRESSED.fullmatch, cells)) else "text"


def _by_meaning(name: str, column: pa.Array, leading: bool) -> str:
    """Tell measurements from numbers that name a row or a moment."""
    words = _words(name)
    if not (leading or _ROW_NAME.search(words) or _DATE_NAME.search(words) or words == "year"):
        return NUMBERS
    if is_text(column.type):
        column = pc.utf8_trim_whitespace(column.cast(pa.string()))
        column = column.filter(pc.match_substring_regex(column, r"[0-9]"))
        if not pc.all(pc.match_substring_regex(column, r"^-?[0-9]+(\.[0-9]+)?$")).as_py():
            return NUMBERS
    values = column.drop_null().cast(pa.float64(), safe=False).to_numpy()
    values = values[~np.isnan(values)]
    whole = bool((values == np.round(values)).all())
    if whole and _ROW_NAME.search(words):
        return IDS
    if words in ("date", "timestamp") or (_DATE_NAME.search(words) and values.min() > _LEAST_STAMP):
        return "dates"
    if words == "year" and whole and values.min() >= 1800 and values.max() <= 2200:
        return "dates"
    if leading and len(values) >= _COUNTER_ROWS and whole and (np.diff(values) == 1).all():
        return IDS
    return NUMBERS


def _words(name: str) -> str:
    """PassengerId and passenger_id both become "passenger id"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).strip().lower()
