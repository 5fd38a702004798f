"""Encode a model's outputs as a table: the ids, if any, then `map_1, map_2, spectral_1, ...`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

Outputs: TypeAlias = Mapping[str, NDArray[Any]]
Ids: TypeAlias = Sequence[Any] | NDArray[Any] | None

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_SIGNED_NUMBER = r"^[+-]\d+(\.\d+)?$"


def to_csv(outputs: Outputs, ids: Ids = None) -> bytes:
    """Encode as UTF-8 CSV with a header. Text that looks like a formula gets a leading '."""
    return csv_bytes(to_frame(outputs, ids), header=True)


def to_arrow(outputs: Outputs, ids: Ids = None) -> bytes:
    """Encode as an Arrow IPC stream with the same columns as `to_csv`."""
    frame, sink = to_frame(outputs, ids), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, frame.schema) as writer:
        writer.write_table(frame)
    return sink.getvalue().to_pybytes()


def to_frame(
    outputs: Outputs,
    ids: Ids = None,
    id_column: str = "id",
    is_embedded: NDArray[np.bool_] | None = None,
) -> pa.Table:
    """Flatten the outputs to columns: shape (n, 3, 2) becomes NAME_1_1 to NAME_3_2.

    Given the mask `is_embedded`, `outputs` holds only the rows marked in it; the rest are null.
    """
    columns = {}
    for name, values in outputs.items():
        for index in np.ndindex(values.shape[1:]):
            title = name + "".join(f"_{position + 1}" for position in index)
            kind = pa.string() if values.dtype.kind in "OUT" else None
            columns[title] = pa.array(values[(slice(None), *index)], kind)
    frame = pa.table(columns)
    if is_embedded is not None and not is_embedded.all():
        frame = frame.take(pa.array(np.cumsum(is_embedded) - 1, mask=~is_embedded))
    if ids is None:
        return frame
    return frame.add_column(0, "id" if id_column in columns else id_column, _id_array(ids))


def csv_bytes(frame: pa.Table, *, header: bool) -> bytes:
    cells = [
        _escape_formulas(column) if column.type == pa.string() else column
        for column in frame.columns
    ]
    if len(cells) == 1 and cells[0].null_count:
        # CSV readers skip a blank line, so write a lone null as "".
        cells = [cells[0].cast(pa.string()).fill_null("")]
    sink = pa.BufferOutputStream()
    if header:
        names = _escape_formulas(pa.array(frame.column_names)).to_pylist()
        sink.write(",".join(map(_quote, names)).encode() + b"\n")
    options = pyarrow.csv.WriteOptions(include_header=False)
    pyarrow.csv.write_csv(pa.table(cells, frame.column_names), sink, options)
    return sink.getvalue().to_pybytes()


def _id_array(ids: Sequence[Any] | NDArray[Any]) -> pa.Array:
    try:
        array = pa.array(ids)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if value is None else str(value) for value in ids], pa.string())
    return array.cast(pa.string()) if array.type == pa.null() else array


def _escape_formulas(text: Any) -> Any:
    formula = pc.and_not(
        pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _SIGNED_NUMBER)
    )
    return pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)


def _quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set('",\r\n') else name
