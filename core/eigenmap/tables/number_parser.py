"""Parse numbers and missing values from text, allowing for locales and spreadsheet formats."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MISSING = frozenset(
    {"", "na", "n/a", "nan", "-nan", "null", "none", "<na>", "#n/a", "\\n", "?", "-", "."}
    | {"\N{EN DASH}", "\N{EM DASH}"}
)

_MINUS = "\N{MINUS SIGN}"
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_THOUSANDS_SEPARATORS = _SPACES + "'\N{RIGHT SINGLE QUOTATION MARK}"
_CURRENCIES = "$€£¥₹"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    """Build a regex, valid in both `re` and RE2, for lower-case numbers with this decimal mark."""
    sign, gap = f"[-+{_MINUS}]?", f"[{_SPACES}]?"
    separator = f"[{_OTHER_MARK[decimal]}{_THOUSANDS_SEPARATORS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+)"
    digits = f"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?"
    prefix = f"(?:{sign}(?:[{_CURRENCIES}]{gap})?|[{_CURRENCIES}]{gap}{sign})"
    return f"^(?:{prefix}{digits}(?:{gap}[%{_CURRENCIES}])?|[-+]?inf(?:inity)?|true|false)$"


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}
_ANY_NUMBER = "|".join(_PATTERNS.values())
_any_number = re.compile(_ANY_NUMBER).match


def is_number(cell: str) -> bool:
    return _any_number(cell.strip().lower()) is not None


class BadNumberError(Exception):
    """The first `bad` cell of `text` is not a number, or its decimal mark is `ambiguous`."""

    def __init__(self, text: pa.Array, bad: NDArray[np.bool_], ambiguous: bool = False) -> None:
        self.position, self.ambiguous = int(bad.argmax()), ambiguous
        self.cell = text[self.position].as_py()


@dataclass
class NumberParser:
    """Parses the numbers of one file. The first unambiguous cells set `decimal` for the rest."""

    na: Sequence[str] = ()
    decimal: str | None = None
    fitted: str | None = None
    """The training table's decimal mark, used if every number is ambiguous."""
    default: str | None = "."
    """Otherwise, this mark is assumed to be decimal if it is the only one that occurs."""

    def classify(self, text: pa.Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return two masks: the cells that are missing, and those that are numbers."""
        if (plain := _fast_parse(text)) is not None:
            return np.isnan(plain), ~np.isnan(plain)
        cells = self._normalize(text)
        return _mask(cells.is_null()), _mask(pc.match_substring_regex(cells, _ANY_NUMBER))

    def parse(self, text: pa.Array) -> NDArray[np.float64]:
        """Convert to float64. Missing is NaN, true is 1, and 50% is 0.5, as in a spreadsheet."""
        if self.decimal != "," and (plain := _fast_parse(text)) is not None:
            if self.decimal or not _contains(text, "."):
                return plain
            if (self.fitted or self.default) == ".":
                self.decimal = "."
                return plain
        cells = self._normalize(text)
        self.decimal = self.decimal or self._find_decimal(cells)
        decimal = self.decimal or "."
        if not _contains(cells, _OTHER_MARK[decimal]):
            plain = _fast_parse(pc.replace_substring(cells, ",", "."))
            if plain is not None:
                return plain
        if (bad := _mask(pc.invert(pc.match_substring_regex(cells, _PATTERNS[decimal])))).any():
            raise BadNumberError(text, bad)
        symbols = f"[{_OTHER_MARK[decimal]}{_THOUSANDS_SEPARATORS}{_CURRENCIES}%]"
        bare = pc.replace_substring_regex(cells, symbols, "")
        for old, new in [(",", "."), (_MINUS, "-"), ("true", "1"), ("false", "0")]:
            bare = pc.replace_substring(bare, old, new)
        values = bare.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(_mask(pc.ends_with(cells, "%")), values / 100, values)

    def _normalize(self, text: pa.Array) -> pa.Array:
        """Trim and lower-case the cells, and replace missing values by null."""
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        words = MISSING | {word.strip().lower() for word in self.na if not is_number(word)}
        return pc.if_else(pc.is_in(cells, pa.array(words, cells.type)), None, cells)

    def _find_decimal(self, cells: pa.Array) -> str | None:
        """Infer the decimal mark. 1.5 and 1,234.5 determine it; 1.234 and 1,234 do not."""
        marks = [mark for mark in ".," if _contains(cells, mark)]
        if not marks:
            return None
        point, comma = (_mask(pc.match_substring_regex(cells, _PATTERNS[mark])) for mark in ".,")
        points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
        if points or commas:
            return "." if points >= commas else ","
        if self.fitted or marks == [self.default]:
            return self.fitted or self.default
        if (ambiguous := point & _mask(pc.match_substring_regex(cells, "[.,]"))).any():
            raise BadNumberError(cells, ambiguous, ambiguous=True)
        return None


def _fast_parse(text: pa.Array) -> NDArray[np.float64] | None:
    """Cast with Arrow, or return None if any cell is not a plain floating-point literal."""
    try:
        # A failing cast is slow, so try a sample of the cells first.
        text[:: max(1, len(text) // 256)].cast(pa.float64())
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _mask(flags: pa.Array) -> NDArray[np.bool_]:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _contains(text: pa.Array, part: str) -> bool:
    return bool(pc.any(pc.match_substring(text, part)).as_py())
