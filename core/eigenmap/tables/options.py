"""The options for reading a table, and their command-line flags."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from eigenmap.errors import InputError

ANNOTATIONS = ("id", "label", "text")
"""The roles of columns that describe a row without being features."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table. Each field matches a flag; one left unset is inferred from the file.

    A column is given by its name or by its position, counting from 1.
    """

    label: str | None = None
    label_file: Path | None = None
    id: str | None = None
    text: str | None = None
    embedding: Sequence[str] = ()
    columns: Sequence[str] = ()
    drop: Sequence[str] = ()
    na: Sequence[str] = ()
    key: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n'):
            raise InputError(f"--delimiter must be one character, tab or space, not {mark!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            message = f"unknown --encoding {self.encoding!r}; try a name such as cp1252."
            raise InputError(message) from None

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> "ReadOptions":
        """Build the options from the flags that `add_reading_arguments` defines."""
        given = {field.name: getattr(arguments, field.name, None) for field in fields(cls)}
        return cls(**{name: value for name, value in given.items() if value is not None})

    @property
    def annotations(self) -> dict[str, str]:
        """The column given for each role. With --label-file, --label is not a data column."""
        given = {"id": self.id, "text": self.text, "label": None if self.label_file else self.label}
        return {role: column for role, column in given.items() if column is not None}

    @property
    def missing_codes(self) -> list[float]:
        """The entries of `na` that are finite numbers."""
        codes = []
        for text in self.na:
            try:
                codes.append(float(text.replace(",", ".")))
            except ValueError:
                continue
        return [code for code in codes if math.isfinite(code)]


def add_reading_arguments(parser: argparse.ArgumentParser, *, fitting: bool = False) -> None:
    """Add the flags of `ReadOptions`. Those that choose features need `fitting`."""
    hint = "A column is given by its name, or by its number, counting from 1."
    add = parser.add_argument_group("reading the table", hint).add_argument
    add("--label", metavar="COL", help="the column of labels, such as classes")
    add("--label-file", metavar="FILE", type=Path, help="take the labels from a second file")
    add("--id", metavar="COL", help="the column that names each row")
    add("--text", metavar="COL", help="the column of texts that the rows represent")
    if fitting:
        for flag, text in [
            ("--columns", "use only these as features"),
            ("--drop", "leave these out"),
        ]:
            add(flag, metavar="COL", nargs="+", action="extend", help=f"{text}; * is a wildcard")
        text = "adopt these coordinates as the map: columns, or one entry of obsm"
        add("--embedding", metavar="NAME", nargs="+", action="extend", help=text)
    add("--na", metavar="VALUE", action="append", help="an extra missing-value marker, like -200")
    add("--key", metavar="NAME", help="the sheet, array or matrix to read, if the file has several")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is a header")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="a character, tab or space")
    add("--decimal", metavar="MARK", choices=(".", ","), help="the decimal mark: '.' or ','")
    add("--encoding", metavar="NAME", help="the encoding of non-Unicode text, such as cp1251")


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
