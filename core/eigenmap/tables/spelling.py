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
    fitted: str | None = None
    """The training table's mark, which decides where every number could have either."""
    usual: str | None = "."
    """Failing that, a mark that is believed to be decimal wherever it is the only one."""

    def survey(self, text: pa.Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which cells are missing, and which are numbers."""
        if (plain := _plain(text)) is not None:
            return np.isnan(plain), ~np.isnan(plain)
        tidy = self._tidy(text)
        return _mask(tidy.is_null()), _mask(pc.match_substring_regex(tidy, _ANY_NUMBER))

    def floats(self, text: pa.Array) -> NDArray[np.float64]:
        """NaN for a missing value. 50% is 0.5, as a spreadsheet stores it; true is 1."""
        if self.decimal != "," and (plain := _plain(text)) is not None:
            if self.decimal or not _any(text, "."):
                return plain
            if (self.fitted or self.usual) == ".":
                self.decimal = "."
                return plain
        tidy = self._tidy(text)
        self.decimal = self.decimal or self._find_decimal(tidy)
        decimal = self.decimal or "."
        if not _any(tidy, _OTHER_MARK[decimal]):
            plain = _plain(pc.replace_substring(tidy, ",", "."))
            if plain is not None:
                return plain
        if (bad := _mask(pc.invert(pc.match_substring_regex(tidy, _PATTERNS[decimal])))).any():
            raise UnreadableCellError(int(bad.argmax()))
        ornaments = f"[{_OTHER_MARK[decimal]}{_GROUPERS}{_CURRENCIES}%]"
        bare = pc.replace_substring_regex(tidy, ornaments, "")
        for old, new in [(",", "."), (_MINUS, "-"), ("true", "1"), ("false", "0")]:
            bare = pc.replace_substring(bare, old, new)
        values = bare.cast(pa.float64()).to_numpy(zero_copy_only=False)
        return np.where(_mask(pc.ends_with(tidy, "%")), values / 100, values)

    def _tidy(self, text: pa.Array) -> pa.Array:
        """Trimmed and in lower case, with null for a missing value."""
        tidy = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        words = MISSING | {word.strip().lower() for word in self.na if not is_number(word)}
        return pc.if_else(pc.is_in(tidy, pa.array(words, tidy.type)), None, tidy)

    def _find_decimal(self, tidy: pa.Array) -> str | None:
        """1.5 and 1,234.5 have but one reading; 1.234 and 1,234 have two."""
        marks = [mark for mark in ".," if _any(tidy, mark)]
        if not marks:
            return None
        point, comma = (_mask(pc.match_substring_regex(tidy, _PATTERNS[mark])) for mark in ".,")
        points, commas = np.sum(point & ~comma), np.sum(comma & ~point)
        if points or commas:
            return "." if points >= commas else ","
        if self.fitted or marks == [self.usual]:
            return self.fitted or self.usual
        if (unsure := point & _mask(pc.match_substring_regex(tidy, "[.,]"))).any():
            raise UnreadableCellError(int(unsure.argmax()), ambiguous=True)
        return None


def _plain(text: pa.Array) -> NDArray[np.float64] | None:
    """The quick way, for cells that are all written as a program writes them."""
    try:
        # A cast that fails is slow, so a few cells go first.
        text[:: max(1, len(text) // 256)].cast(pa.float64())
        return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _mask(flags: pa.Array) -> NDArray[np.bool_]:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def _any(text: pa.Array, part: str) -> bool:
    return bool(pc.any(pc.match_substring(text, part)).as_py())
