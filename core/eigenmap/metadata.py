"""Validation of the ids, labels and texts that accompany rows."""

import numbers
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from eigenmap.errors import InputError

# In characters. These bound the model folder, and the memory of a monitor's window.
MAX_ID_LENGTH = 256
MAX_TEXT_LENGTH = 500


def as_ids(values: Any, n_rows: int, name: str = "ids") -> list[str | None]:
    """One string or None for each row, cut to `MAX_ID_LENGTH`. Also suits labels."""
    return _as_strings(values, n_rows, name, MAX_ID_LENGTH)


def as_texts(values: Any, n_rows: int) -> list[str | None]:
    """One string or None for each row, cut to `MAX_TEXT_LENGTH`."""
    return _as_strings(values, n_rows, "texts", MAX_TEXT_LENGTH)


def printable(text: str) -> str:
    """`text` on one line, without control characters, which a terminal would act on."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _as_strings(values: Any, n_rows: int, name: str, max_length: int) -> list[str | None]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        values = values.astype(str)
    for method in ("to_pylist", "tolist"):
        if hasattr(values, method):
            values = getattr(values, method)()
    if isinstance(values, str | bytes | Mapping | Set) or not hasattr(values, "__len__"):
        raise InputError(f"{name} must be a list with one entry for each row.")
    if len(values) != n_rows:
        raise InputError(f"there are {len(values):,} {name} for {n_rows:,} rows.")
    strings = (_as_string(value, row, name) for row, value in enumerate(values))
    return [None if string is None else _shorten(string, max_length) for string in strings]


def _as_string(value: Any, row: int, name: str) -> str | None:
    if isinstance(value, str):
        return str(value)
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        # pandas stores whole numbers as floats once one is missing.
        return None if np.isnan(number) else str(int(number) if number.is_integer() else number)
    if hasattr(value, "__len__"):
        kind = type(value).__name__
        raise InputError(f"{name} must be text or numbers, but row {row} has a {kind}.", row=row)
    return str(value)


def _shorten(string: str, max_length: int) -> str:
    if len(string) > max_length:
        string = string[: max_length - 1] + "…"
    # A lone surrogate cannot be written as UTF-8.
    return string if string.isascii() else string.encode(errors="replace").decode()
