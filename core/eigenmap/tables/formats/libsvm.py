"""LIBSVM and SVMlight text: `class index:value index:value ...`, read whole as sparse rows.

scikit-learn has a reader for it, but core cannot depend on scikit-learn.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigenmap.errors import InputError
from eigenmap.tables.blocks import BLOCK_BYTES, Locator, Source
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.matrix import open_matrix

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan|inf)"
_LINE = (
    rf"^\s*(?P<label>[^\s:#]*)(?:(?:^|\s+)qid:\d+)?"
    rf"(?P<pairs>(?:(?:^|\s+)\d{{1,15}}:{_NUMBER})*)\s*(?:#.*\s*)?$"
)
_CLASS = rf"{_NUMBER}(?:,\d+)*|[^\W\d]\w*"
_START = re.compile(rf"\s*(?:(?:{_CLASS})\s+)?(?:qid:\d+\s+)?\d+:{_NUMBER}(?:\s+\d+:|\s*$|\s+#)")
_TIME_OF_DAY = re.compile(r"[^:]*\b[012]?\d:[0-5]\d\s*")


def is_libsvm(file: InputFile) -> bool:
    """Test the first lines. A row of zeros is only a class, so a line may have no pair."""
    head = [] if file.options.delimiter else file.text.head()[1]
    lines = [line for line in head if ":" in line and line.lstrip()[0] != "#"]
    rows = [line for line in lines if _START.match(line)]
    return 2 * len(rows) > len(lines) and not all(map(_TIME_OF_DAY.fullmatch, rows))


def open_libsvm(file: InputFile) -> Source:
    """Indices count from 1 unless there is a 0. A model keeps its training file's convention."""
    import scipy.sparse

    text, manifest = file.text, file.manifest
    parts = zip(*(_parse(lines, text.name) for lines in text.chunks(BLOCK_BYTES)), strict=True)
    numbers, labels, lengths, indices, values = map(np.concatenate, parts)
    first = int(file.fitted.get("first_index", indices.all()))
    width = len(manifest.columns) if manifest else int(indices.max()) + 1 - first
    width = int(file.fitted.get("n_indices", width))  # The fit may have left some out.
    rows = np.repeat(np.arange(len(numbers)), lengths)
    known = (indices >= first) & (indices < first + width)
    entries = (values[known], (rows[known], indices[known] - first))
    matrix = scipy.sparse.csr_array(entries, (len(numbers), width))
    locate = Locator("line {} of " + text.name, numbers)
    if matrix.nnz < known.sum():  # SciPy adds up the values of a repeated index.
        row = np.argmax(np.diff(matrix.indptr) < np.bincount(rows[known], minlength=len(numbers)))
        raise InputError(f"{locate(int(row))} has an index twice.")
    cells = {"label": pa.array(labels, pa.string())} if any(labels) else {}
    source = open_matrix(matrix, text.name, "LIBSVM", cells=cells, locate=locate)
    source.label = next(iter(cells), None)
    source.metadata = {"first_index": str(first), "n_indices": width}
    if not known.all():
        source.notes.append(
            f"{len(np.unique(rows[~known])):,} rows of {text.name} have indices outside the "
            f"model's, {first} to {first + width - 1:,}; those values are not used."
        )
    return source


def _parse(lines: dict[int, str], name: str) -> tuple[Any, ...]:
    """Return each row's line number, class and number of pairs, then all indices and values."""
    lines = {number: line for number, line in lines.items() if line.lstrip()[0] != "#"}
    numbers = np.array(list(lines), np.int64)
    parsed = pc.extract_regex(pa.array(lines.values(), pa.string()), _LINE)
    if parsed.null_count:
        line = numbers[pc.index(parsed.is_null(), True).as_py()]
        raise InputError(f"line {line} of {name} is not LIBSVM's `class index:value ...`.")
    pairs = pc.ascii_trim_whitespace(parsed.field("pairs"))
    lengths = pc.count_substring(pairs, ":").to_numpy()
    words = pc.ascii_split_whitespace(pc.replace_substring(pairs.filter(lengths > 0), ":", " "))
    cells = words.flatten().cast(pa.float64()).to_numpy()
    labels = parsed.field("label").to_numpy(zero_copy_only=False)
    return numbers, labels, lengths, cells[::2].astype(np.int64), cells[1::2]
