"""Columns with a vector in each cell: an Arrow list, or text such as "[0.1, 0.2]"."""

import re

import pyarrow as pa
import pyarrow.compute as pc

_OPENING = r"^\s*[\[({][\s\[]*[-+]?(?:\.?[0-9]|nan|NaN|null|np\.)"
_opening = re.compile(_OPENING).match


def is_vector(cell: str) -> bool:
    """Return whether the text is a printed vector. "(1.5)" is not: in accounting it means -1.5."""
    ending = ("]", "}", ")") if ", " in cell else ("]", "}")
    return _opening(cell) is not None and cell.rstrip().endswith(ending)


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def split_vectors(text: pa.Array) -> pa.Array:
    """Split vectors printed by JSON, Python, NumPy or PostgreSQL into lists of strings."""
    inner = pc.utf8_trim(text, "[](){} \t\r\n")
    inner = pc.if_else(pc.equal(inner, ""), None, inner)
    if pc.any(pc.match_substring(inner, "np.")).as_py():
        inner = pc.replace_substring_regex(inner, r"np\.\w+\(|\)", "")
    for separator in (", ", ","):
        if pc.any(pc.match_substring(inner, separator)).as_py():
            return pc.split_pattern(inner, separator)
    return pc.ascii_split_whitespace(inner)
