import csv
import gzip
import io

import numpy as np
import pyarrow as pa
import pytest

from eigenmap import InputError
from eigenmap.tables import TooManyRowsError, read_body, to_arrow, to_csv


@pytest.fixture
def body(fitted_on):
    manifest = fitted_on("a,b\n1.5,2\n")
    return lambda content, kind, **more: read_body(content, kind, manifest, max_rows=100, **more)


def ipc(columns, new=pa.ipc.new_stream, compression=None):
    table, sink = pa.table(columns), io.BytesIO()
    with new(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table)
    return sink.getvalue()


COLUMNS = {
    "b": [2, 4],
    "key": [7, 9],
    "kind": pa.array(["x", None]).dictionary_encode(),
    "a": [1, 3],
}


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"b,key,kind,a\n2,7,x,1\n4,9,,3\n", "csv"),
        (ipc(COLUMNS), "arrow"),
        (ipc(COLUMNS, pa.ipc.new_file, "lz4"), "arrow"),
    ],
    ids=["csv", "stream", "compressed file"],
)
def test_a_body_gives_rows_ids_and_labels(body, content, kind):
    table = body(content, kind, id_column="key", label_column="kind")
    assert table.rows.tolist() == [[1, 2], [3, 4]]
    assert [str(key) for key in table.ids] == ["7", "9"]
    assert table.labels.tolist() == ["x", ""]


@pytest.mark.usefixtures("small_blocks")
def test_a_bad_cell_carries_its_row_and_column(body):
    with pytest.raises(InputError, match="line 52 of the body") as refusal:
        body(b"a,b\n" + b"1,2\n" * 50 + b"1,x\n", "csv")
    assert (refusal.value.row, refusal.value.column) == (50, "b")


def test_the_limit_on_rows_is_exact(body):
    assert len(body(b"a,b\n" + b"1,2\n" * 100, "csv")) == 100
    with pytest.raises(TooManyRowsError):
        body(b"a,b\n" + b"1,2\n" * 101, "csv")
    with pytest.raises(TooManyRowsError):
        body(ipc({"a": np.ones(101), "b": np.ones(101)}), "arrow")


@pytest.mark.parametrize("compression", ["zstd", None])
def test_a_body_that_decompresses_past_the_limit_is_refused(body, monkeypatch, compression):
    monkeypatch.setattr("eigenmap.tables.formats.arrow_body.MAX_DECOMPRESSED_BYTES", 10**5)
    text = pa.array(["x" * 10**4] * 50)
    columns = {
        "a": np.ones(50),
        "b": np.ones(50),
        "id": text if compression else text.dictionary_encode(),
    }
    content = ipc(columns, compression=compression)
    assert len(content) < 10**5
    with pytest.raises(TooManyRowsError, match="unpacks to more"):
        body(content, "arrow")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"a,b\n1,2\n", "arrow"),
        (ipc(COLUMNS)[:-40], "arrow"),
        (ipc({"a": [[1.0]], "b": [2]}), "arrow"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0), "csv"),
        (b"a,b" + b",c" * 5000, "csv"),
        (b"a,b,c\n1,2," + b"x" * 2**21, "csv"),
        (b"a,b" + b"\n" * 5000, "csv"),
    ],
    ids=["not arrow", "cut short", "a list", "compressed", "too wide", "too long", "all blank"],
)
def test_other_bodies_are_refused(body, content, kind):
    with pytest.raises(InputError):
        body(content, kind)


OUTPUTS = {
    "map": np.float32([[0.1, 2], [3, 4]]),
    "stages": np.arange(8, dtype=np.float32).reshape(2, 2, 2),
    "novel": np.array([True, False]),
    "label": np.array(["=1+1", 'a,"b"']),
}
NAMES = [
    "id",
    "map_1",
    "map_2",
    "stages_1_1",
    "stages_1_2",
    "stages_2_1",
    "stages_2_2",
    "novel",
    "label",
]


def test_csv_has_a_column_for_each_number_and_no_formulas():
    lines = list(csv.reader(io.StringIO(to_csv(OUTPUTS, ["@cmd", "-5"]).decode())))
    assert lines == [
        NAMES,
        ["'@cmd", "0.1", "2", "0", "1", "2", "3", "true", "'=1+1"],
        ["-5", "3", "4", "4", "5", "6", "7", "false", 'a,"b"'],
    ]


def test_arrow_keeps_types_and_text_as_they_are():
    table = pa.ipc.open_stream(to_arrow(OUTPUTS, [7, 9])).read_all()
    assert table.column_names == NAMES
    assert (table["id"].type, table["map_1"].type) == (pa.int64(), pa.float32())
    assert table["label"][0].as_py() == "=1+1"


def test_ids_of_mixed_types_become_text():
    assert to_csv({"x": np.ones(2)}, [2**70, "b"]) == f'id,x\n"{2**70}",1\n"b",1\n'.encode()
