"""Convert a block's cells to features, ids and labels. An error names the offending cell."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.rows import Matrix
from eigenmap.tables.blocks import Block
from eigenmap.tables.number_parser import BadNumberError, NumberParser, is_number
from eigenmap.tables.vectors import is_list, split_vectors

_PLAIN_TYPES = (pa.float32(), pa.float64(), pa.int32())
_TEXT_TYPES = {kind.id for kind in (pa.string(), pa.large_string(), pa.string_view())}


def is_text(kind: pa.DataType) -> bool:
    return kind.id in _TEXT_TYPES


def is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)
    return not is_text(kind) and (any(test(kind) for test in tests) or pa.types.is_null(kind))


def feature_rows(
    block: Block, features: Sequence[str], vectors: Mapping[str, int], parser: NumberParser
) -> Matrix:
    """Build the (n_rows, n_features) matrix. `vectors` gives the width of each vector column."""

    def origin(name: str) -> str:
        if name in vectors:
            return "vector"
        return "matrix" if block.positions.get(name, np.inf) < block.matrix_width else "cells"

    parts: list[Matrix] = []
    for kind, run in groupby(features, origin):
        if kind == "vector":
            parts += [_vector_rows(block, name, vectors[name], parser) for name in run]
        elif kind == "cells":
            parts.append(_cell_rows(block, list(run), parser))
        else:
            positions = [block.positions[name] for name in run]
            whole = positions == list(range(block.matrix_width))
            parts.append(block.matrix if whole else block.matrix[:, positions])
    if len(parts) == 1:
        return parts[0]
    return np.hstack([dense(part) for part in parts])


def dense(matrix: Matrix) -> NDArray[Any]:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def to_texts(column: pa.Array, na: Sequence[str] = ()) -> NDArray[np.object_]:
    """Convert to trimmed strings, with "" for null and `na`. Equal cells share one string."""
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        text = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()])
    coded = pc.utf8_trim_whitespace(text.cast(pa.string())).fill_null("").dictionary_encode()
    words = ["" if word in na else word for word in coded.dictionary.to_pylist()]
    return np.array(words, object)[coded.indices.to_numpy()]


def to_ids(column: pa.Array) -> NDArray[Any]:
    if not pa.types.is_integer(column.type):
        return to_texts(column)
    return np.array(column.to_pylist(), object) if column.null_count else column.to_numpy()


def _cell_rows(block: Block, names: list[str], parser: NumberParser) -> NDArray[np.number]:
    """The result is a transposed view, so that it is copied only once, by its consumer."""
    columns = [block.column(name) for name in names]
    if len({column.type.id for column in columns}) == 1 and columns[0].type in _PLAIN_TYPES:
        values = pa.concat_arrays(columns).to_numpy(zero_copy_only=False)
        return values.reshape(len(names), -1).T
    columns = [_decoded(column) for column in columns]
    textual = [i for i, column in enumerate(columns) if not is_numeric(column.type)]
    rows = np.empty((len(names), len(block)))
    for i in set(range(len(names))).difference(textual):
        rows[i] = _to_floats(columns[i])
    if textual and len(block):
        text = pa.concat_arrays([to_strings(columns[i], names[i]) for i in textual])
        try:
            rows[textual] = parser.parse(text).reshape(len(textual), -1)
        except BadNumberError as error:
            column, row = divmod(error.position, len(block))
            raise _located(error, block, row, names[textual[column]]) from None
    return rows.T


def _vector_rows(block: Block, name: str, width: int, parser: NumberParser) -> NDArray[np.floating]:
    lists = to_lists(block.column(name), name)
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    present = np.flatnonzero(lengths)
    if len(ragged := present[lengths[present] != width]):
        row = int(ragged[0])
        cause = f"holds a vector of {lengths[row]} numbers, not {width}"
        raise InputError(f"{block.locate(row)}, column {name!r} {cause}.", row=row, column=name)
    cells = lists.flatten()
    try:
        # Inside brackets a comma separates numbers, whatever the file's decimal mark.
        parse = NumberParser(parser.na, decimal=".").parse
        values = _to_floats(cells) if is_numeric(cells.type) else parse(to_strings(cells, name))
    except BadNumberError as error:
        raise _located(error, block, int(present[error.position // width]), name) from None
    rows = np.full((len(block), width), np.nan, values.dtype)
    rows[present] = values.reshape(-1, width)
    return rows


def to_lists(column: pa.Array, name: str) -> pa.Array:
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    return column if is_list(column.type) else split_vectors(to_strings(_decoded(column), name))


def _decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if isinstance(column, pa.DictionaryArray) else column


def _to_floats(column: pa.Array) -> NDArray[np.floating]:
    if column.type not in (pa.float32(), pa.float64()):
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)


def to_strings(column: pa.Array, name: str) -> pa.Array:
    if pa.types.is_string(column.type):
        return column
    if not is_text(column.type) and column.type != pa.null():
        raise InputError(f"column {name!r} holds {column.type}, not numbers.", column=name)
    return column.cast(pa.string())


def _located(error: BadNumberError, block: Block, row: int, name: str) -> InputError:
    cell = error.cell
    if error.ambiguous:
        cause = "in which the mark could be for decimals or thousands: give --decimal '.' or ','"
    elif is_number(cell):
        cause = "whose decimal mark differs from that of the other numbers"
    elif cell.strip() == "...":
        cause = "so the vector was cut short when it was printed: save it as a list"
    else:
        cause = "which is not a number: correct it, mark it missing (--na), or drop the column"
    message = f"{block.locate(row)}, column {name!r} holds {cell[:40]!r}, {cause}."
    return InputError(message, row=row, column=name)
