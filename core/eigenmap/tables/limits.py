"""Limits that stop a malformed file before it exhausts memory or time."""

import os
from dataclasses import dataclass

from eigenmap.errors import InputError

# Data that unpacks to less than this is read however well it was compressed.
SMALL_BYTES = 2**28


@dataclass(frozen=True)
class Limit:
    """A maximum, in `unit`. The environment variable `variable`, if there is one, overrides it."""

    default: int
    unit: str
    variable: str = ""

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable) or str(self.default)
        if not text.isdecimal() or len(text) > 18 or not int(text):
            raise InputError(f"{self.variable} must be a positive whole number, not {text!r:.40}.")
        return int(text)

    def check(self, amount: float, subject: str) -> None:
        """Raise if `amount` exceeds the limit. The message starts with `subject`."""
        if amount > self.value:
            remedy = f"; {self.variable} raises it" if self.variable else ""
            raise InputError(
                f"{subject} more than the limit of {self.value:,} {self.unit}{remedy}."
            )


# A row of a million numbers at full precision takes 20 million characters.
LINE_LENGTH = Limit(2**25, "characters", "EIGENMAP_MAX_LINE_LENGTH")
# Each column's name is held in memory, even if the matrix is sparse.
COLUMNS = Limit(2**22, "columns", "EIGENMAP_MAX_COLUMNS")
# Dense tables of counts, which are mostly zeros, compress about 50 times; gzip can reach 1,000.
EXPANSION = Limit(200, "times its size", "EIGENMAP_MAX_EXPANSION")
JSON_DEPTH = Limit(100, "levels", "EIGENMAP_MAX_JSON_DEPTH")


def check_expansion(name: str, unpacked: int, packed: int) -> None:
    """Raise if `packed` bytes of a file stand for too many `unpacked` ones."""
    if unpacked > SMALL_BYTES:
        EXPANSION.check(unpacked // max(packed, 1), f"{name} unpacks to")
