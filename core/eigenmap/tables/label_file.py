"""Read labels from a second file that has one label per data row, in the same order."""

import csv
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.columns import SourceColumns
from eigenmap.tables.convert import to_texts
from eigenmap.tables.empty_rows import data_blocks
from eigenmap.tables.formats import open_source, translate_errors
from eigenmap.tables.formats.text import Text
from eigenmap.tables.number_parser import NumberParser
from eigenmap.tables.options import ReadOptions

_LINE_SUFFIXES = {"", ".txt", ".tsv", ".csv", ".gz", ".labels"}


def read_labels(
    path: Path, options: ReadOptions, empty: NDArray[np.bool_], notes: list[str]
) -> NDArray[np.object_]:
    """Read the column `options.label`, or else one label per line. Guesses go into `notes`.

    `empty`, of shape (n_rows,), marks the data's empty rows. They need labels too.
    """
    count, n_empty = len(empty), int(empty.sum())
    if options.label is None and path.suffix.lower() in _LINE_SUFFIXES and path.is_file():
        with translate_errors(str(path)):
            labels = _read_lines(path, options.encoding, count, notes)
    else:
        labels = _read_column(path, options, notes)
    empty_rows = f"{n_empty:,} row{'s' * (n_empty > 1)} of nothing but delimiters"
    if len(labels) != count:
        counting = f", counting {empty_rows}" if n_empty else ""
        message = f"{path} has {len(labels):,} labels, but the data has {count:,} rows{counting}."
        raise InputError(message)
    if any(labels[empty]):
        notes.append(f"the data has {empty_rows}; the labels that {path} has there are not used.")
    return np.where(np.isin(labels, np.array(options.na, object)), "", labels)


def _read_lines(path: Path, encoding: str | None, count: int, notes: list[str]) -> NDArray[Any]:
    """Any word can be a label, so the first line is a header only if there is one line too many."""
    text = Text.of_file(path, encoding)
    lines = list(text.lines())
    notes += text.notes
    while len(lines) > count and not lines[-1].strip():
        lines.pop()
    if ".csv" in path.suffixes:
        records = [record or [""] for record in csv.reader(lines)]
    else:
        records = [line.rstrip("\r\n").split("\t") for line in lines]
    if records and min(map(len, records)) > 1:
        raise _ambiguous_column_error(path, records[0])
    labels = [",".join(record).strip() for record in records]
    if len(labels) == count + 1:
        notes.append(_header_note(path, [labels.pop(0)]))
    return np.array(labels, object)


def _read_column(path: Path, options: ReadOptions, notes: list[str]) -> NDArray[np.object_]:
    header = None if options.label is None or options.label.isdecimal() else True
    with open_source(path, ReadOptions(header=header, encoding=options.encoding)) as source:
        blocks = data_blocks(source)
        if (first := next(blocks, None)) is None:
            return np.empty(0, object)
        if options.label is None and len(first.names) > 1:
            raise _ambiguous_column_error(path, first.names)
        name = SourceColumns(source, first, NumberParser()).find(options.label or "1", "label")
        labels = np.concatenate([to_texts(block.column(name)) for block in chain([first], blocks)])
    notes += source.notes
    if source.allows_empty_rows and source.named:
        notes.append(_header_note(path, first.names))
    return labels


def _header_note(path: Path, names: list[str]) -> str:
    return f"the first line of {path}, {format_names(names)}, was taken as a header."


def _ambiguous_column_error(path: Path, names: list[str]) -> InputError:
    return InputError(
        f"{path} has the columns {format_names(names)}: choose the labels with --label."
    )
