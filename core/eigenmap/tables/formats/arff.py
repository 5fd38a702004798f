"""Weka's ARFF, dense or sparse. Its cells are read as text, so the rules for CSV apply.

scipy.io.arff rejects string attributes and sparse rows: see tests/core/tables/test_libraries.py.
"""

import re
from collections.abc import Iterator

import numpy as np

from eigenmap.errors import InputError
from eigenmap.tables.blocks import BLOCK_BYTES, Block, Locator, Source, unique_names
from eigenmap.tables.formats.records import records_to_block
from eigenmap.tables.formats.text import Text

_START = re.compile(r"(?:\s|%[^\n]*+)*+@relation\s", re.I)
_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|%.*|[^\s,{}%]+""")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


def is_arff(text: Text) -> bool:
    return text.name.lower().endswith(".arff") or _START.match(text.start()) is not None


def open_arff(text: Text) -> Source:
    """A nominal attribute is the label if it is the last one, or is named "class"."""
    declared, zeros, nominal, data_line = [], [], [], 0
    for data_line, line in enumerate(text.lines(), 1):  # noqa: B007
        keyword, *words = _tokens(line) or [""]
        if keyword.lower() == "@data":
            break
        if keyword.lower() == "@attribute" and len(words) > 1:
            declared.append(words[0])
            nominal.append("{" in _TOKEN.sub("", line))
            # A sparse row omits zeros, and zero stands for a nominal attribute's first value.
            zeros.append(words[1] if nominal[-1] else "0")
    else:
        raise InputError(f"{text.name} is not an ARFF file: it has no @data line.")
    names, pattern = unique_names(declared), "line {} of " + text.name
    # Sparse rows are expanded, so read fewer of them at a time.
    size = BLOCK_BYTES // (1 + len(names) // 64)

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

    classes = [name for name, flag in zip(names, nominal, strict=True) if flag]
    labels = [name for name in classes if name.lower() == "class" or name == names[-1]]
    label = labels[0] if labels else None
    return Source(name=text.name, form="ARFF", blocks=blocks, label=label, notes=text.notes)


def _tokens(line: str) -> list[str]:
    """Split at commas and spaces, dropping a comment. A bare ? is a missing value."""
    tokens = (token for token in _TOKEN.findall(line) if token[0] != "%")
    return [_unquote(t) if t[0] in "'\"" else "" if t == "?" else t for t in tokens]


def _unquote(token: str) -> str:
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[1]), token[1:-1])
