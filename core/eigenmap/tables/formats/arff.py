"""Weka's ARFF, dense or sparse. Its cells are read as text, so the rules for CSV apply.

scipy.io.arff rejects string attributes and sparse rows: see tests/core/tables/test_libraries.py.
"""

import re
from collections.abc import Iterator

import numpy as np

from eigenmap.errors import InputError
from eigenmap.tables.blocks import BLOCK_BYTES, Block, Locator, Source, unique_names
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.records import records_to_block
from eigenmap.tables.formats.text import Text

_START = re.compile(r"(?:\s|%[^\n]*+)*+@relation\s", re.I)
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|%.*|[^\s,{}%]+""")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


def is_arff(file: InputFile) -> bool:
    return file.name.lower().endswith(".arff") or _START.match(file.text.start()) is not None


def open_arff(file: InputFile) -> Source:
    """A nominal attribute is the label if it is the last one, or is named "class"."""
    data_line, attributes = _read_header(text := file.text)
    names = unique_names([name for name, _ in attributes])
    # A sparse row omits zeros, and zero stands for a nominal attribute's first value.
    zeros = [values[0] if values else "0" for _, values in attributes]
    # Sparse rows are expanded, so read fewer of them at a time.
    size, pattern = BLOCK_BYTES // (1 + len(names) // 64), "line {} of " + text.name

    def record(number: int, line: str) -> list[str]:
        if not line.lstrip().startswith("{"):
            return _tokens(line)
        cells, tokens = zeros.copy(), _tokens(line)
        try:
            for index, value in zip(tokens[::2], tokens[1::2], strict=True):
                cells[range(len(cells)).index(int(index))] = value
        except ValueError:
            raise InputError(f"line {number} of {text.name} is not a sparse row.") from None
        return cells

    def blocks() -> Iterator[Block]:
        for lines in text.chunks(size):
            rows = {n: cells for n in lines if n > data_line and (cells := record(n, lines[n]))}
            if rows:
                locate = Locator(pattern, np.array(list(rows)))
                yield records_to_block(list(rows.values()), names, locate)

    nominal = [name for name, (_, values) in zip(names, attributes, strict=True) if values]
    label = next((name for name in nominal if name.lower() == "class" or name == names[-1]), None)
    return Source(name=text.name, form="ARFF", blocks=blocks, label=label, notes=text.notes)


def _read_header(text: Text) -> tuple[int, list[tuple[str, list[str]]]]:
    """Return the number of the @data line, and each attribute's name and nominal values."""
    attributes: list[tuple[str, list[str]]] = []
    for number, line in enumerate(text.lines(), 1):
        keyword, *words = _tokens(line) or [""]
        if keyword.lower() == "@data":
            return number, attributes
        if keyword.lower() == "@attribute" and words:
            attributes.append((words[0], words[1:] if "{" in _TOKEN.sub("", line) else []))
    raise InputError(f"{text.name} is not an ARFF file: it has no @data line.")


def _tokens(line: str) -> list[str]:
    """Split at commas and spaces, dropping a comment. A bare ? is a missing value."""
    tokens = (token for token in _TOKEN.findall(line) if token[0] != "%")
    return [_unquote(t) if t[0] in "'\"" else "" if t == "?" else t for t in tokens]


def _unquote(token: str) -> str:
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), token[1:-1])
