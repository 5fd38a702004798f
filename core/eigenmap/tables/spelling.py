"""How numbers and missing values are written in text, and the way from there to floats."""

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
_GROUPERS = _SPACES + "'\N{RIGHT SINGLE QUOTATION MARK}"
_CURRENCIES = "$€£¥₹"
_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> str:
    """Lower-case numbers with this decimal mark, as both `re` and Arrow's RE2 read patterns."""
    sign, gap = f"[-+{_MINUS}]?", f"[{_SPACES}]?"
    grouper = f"[{_OTHER_MARK[decimal]}{_GROUPERS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{grouper}[0-9]{{3}})+)"
    digits = f"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[-+]?[0-9]+)?"
    prefix = f"(?:{sign}(?:[{_CURRENCIES}]{gap})?|[{_CURRENCIES}]{gap}{sign})"
    return f"^(?:{prefix}{digits}(?:{gap}[%{_CURRENCIES}])?|[-+]?inf(?:inity)?|true|false)$"


_PATTERNS = {mark: _pattern(mark) for mark in ".,"}
_ANY_NUMBER = "|".join(_PATTERNS.values())
_any_number = re.compile(_ANY_NUMBER).match


def is_number(cell: str) -> bool:
    return _any_number(cell.strip().lower()) is not None


class UnreadableCellError(Exception):
    """Cell `position` is no number, or is `ambiguous`: its value depends on the decimal mark."""

    def __init__(self, position: int, ambiguous: bool = False) -> None:
        self.position = position
        self.ambiguous = ambiguous


@dataclass
class Spelling:
    """One file's way of writing numbers. The first cells that show `decimal` settle it."""

    na: Sequence[str] = ()
    decimal: str | None = None
    presumed: str | None = "."
    """The decimal mark to assume where every number could have either, as 1.234 and 1,234 can."""

    def survey(self, text: pa.Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which cells are missing, and which are numbers."""
        if (plain := self._plain(text)) is not None:
            return np.isnan(plain), ~np.isnan(plain)
        tidy = self._tidy(text)
        return _mask(tidy.is_null()), _mask(pc.match_substring_regex(tidy, _ANY_NUMBER))

    def floats(self, text: pa.Array) -> NDArray[np.float64]:
        """NaN for a missing value. 50% is 0.5, as a spreadsheet stores it; true is 1."""
        if self.decimal != "," and (plain := self._plain(text)) is not None:
            if self.decimal is None and _any(text, ".") and _any_decimal_point(text):
                self.decimal = "."
            if (self.decimal or self.presumed) == "." or not _any(text, "."):
                return plain
        tidy = self._tidy(text)
        decimal = self.decimal or self._find_decimal(tidy)
        if (bad := _mask(pc.invert(pc.match_substring_regex(tidy, _PATTERNS[decimal])))).any():
            raise UnreadableCellError(int(bad.argmax()))
        ornaments = f"[{_OTHER_MARK[decimal]}{_GROUPERS}{_CURRENCIES}%]"
        bare = pc.replace_substring_regex(tidy, ornaments, "")
        for old, new in [(",", "."), (_MINUS, "-"), ("true", "1"), ("false", "0")]:
            bare = pc.replace_substring(bare, old, new)
        values = bare.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(_mask(pc.ends_with(tidy, "%")), values / 100, values)

    def _plain(self, text: pa.Array) -> NDArray[np.float64] | None:
        """The quick way, for cells that are all written as a program writes them."""
        try:
            # A cast that fails is slow, so a few cells go first.
            text[:: max(1, len(text) // 64)].cast(pa.float64())
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None

    def _tidy(self, text: pa.Array) -> pa.Array:
        """Trimmed and in lower case, with null for a missing value."""
        tidy = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        words = MISSING | {word.strip().lower() for word in self.na if not is_number(word)}
        return pc.if_else(pc.is_in(tidy, pa.array(words, tidy.type)), None, tidy)

    def _find_decimal(self, tidy: pa.Array) -> str:
        point, comma = (_mask(pc.match_substring_regex(tidy, _PATTERNS[mark])) for mark in ".,")
        points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
        if points or commas:
            self.decimal = "." if points >= commas else ","
            return self.decimal
        doubtful = "[.,]" if self.presumed is None else ","
        unsure = point & _mask(pc.match_substring_regex(tidy, doubtful))
        if unsure.any() and self.presumed != ",":
            raise UnreadableCellError(int(unsure.argmax()), ambiguous=True)
        return self.presumed or "."


def _mask(flags: pa.Array) -> NDArray[np.bool_]:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _any(text: pa.Array, part: str) -> bool:
    return bool(pc.any(pc.match_substring(text, part)).as_py())


def _any_decimal_point(text: pa.Array) -> bool:
    """Whether some point cannot be one that marks thousands."""
    unlike_thousands = r"\.[0-9]{0,2}$|\.[0-9]{4}|^-?0\."
    return bool(pc.any(pc.match_substring_regex(text, unlike_thousands)).as_py())
