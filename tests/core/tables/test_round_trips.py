"""Any table, in any form, reads back equal; any bytes are read or refused with a reason."""

import contextlib
import csv
import io
import json

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, note, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from eigenmap import InputError
from eigenmap.tables import read_body

seeded = settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

numbers = st.one_of(st.floats(allow_infinity=False), st.integers(-2000, 2000).map(lambda n: n / 8))
labels = st.text("abé<=' ,;\t\"\n#01", max_size=6).map(str.strip)


@st.composite
def frames(draw):
    shape = draw(st.tuples(st.integers(1, 12), st.integers(1, 5)))
    rows = draw(arrays(np.float64, shape, elements=numbers))
    # One whole row, so that no column is empty, and whose decimal mark is beyond doubt.
    rows[0] = 0.5
    frame = pd.DataFrame(rows, columns=[f"col {i}" for i in range(shape[1])])
    kinds = draw(st.lists(labels, min_size=len(rows), max_size=len(rows)))
    frame.insert(draw(st.integers(0, shape[1])), "kind", kinds)
    return frame[frame.drop(columns="kind").notna().any(axis=1)]


def assert_holds(table, frame):
    expected = frame.drop(columns="kind")
    assert table.columns == list(expected.columns)
    assert_array_equal(table.rows, expected)
    assert table.labels.tolist() == frame["kind"].tolist()


@seeded
@given(
    frame=frames(),
    form=st.fixed_dictionaries(
        {
            "sep": st.sampled_from(",;\t|"),
            "decimal": st.sampled_from(".,"),
            "na_rep": st.sampled_from(["", "NA", "?"]),
            "index": st.booleans(),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            "lineterminator": st.sampled_from(["\n", "\r\n"]),
        }
    ),
    title=st.sampled_from(["", "Results\n\n", "# made today\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_table_reads_back_from_text(read, small_blocks, frame, form, title, encoding):
    note(text := title + frame.to_csv(**form))
    assert_holds(read(text.encode(encoding), label="kind"), frame)


@settings(seeded, max_examples=60)
@given(frame=frames(), form=st.sampled_from(["parquet", "feather", "json", "jsonl"]))
def test_any_table_reads_back_from_typed_formats(read, frame, form):
    records, buffer = frame.to_dict("records"), io.BytesIO()
    if form == "json":
        buffer.write(json.dumps(records).encode())
    elif form == "jsonl":
        buffer.write("\n".join(map(json.dumps, records)).encode())
    else:
        getattr(frame, f"to_{form}")(buffer)
    assert_holds(read(buffer.getvalue(), label="kind"), frame)


PIECES = [*',,,;\t \n\n\n"#[]{}:-.é\0', "a", "b", "id", "1", "2.5", "1e999", "NA", '"a"', "true"]


@settings(seeded, max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_is_read_or_refused(read, fitted_on, text):
    manifest = fitted_on("a,b\n1,2\n")
    with contextlib.suppress(InputError):
        assert read(text).rows.shape[1] > 0
    with contextlib.suppress(InputError):
        assert read_body(text.encode(), "csv", manifest, max_rows=9).rows.shape[1] == 2
