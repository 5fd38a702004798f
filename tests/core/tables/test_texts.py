"""--text: a column of texts that is carried beside the features."""

import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from eigenmap import InputError
from eigenmap.tables import read_batches, read_body

ROWS = np.array([[0.5, 2], [1.5, 4], [2.5, 8]])
TEXTS = ['lost my "card", help', "two\nlines", "NA"]
FRAME = pd.DataFrame({"a": ROWS[:, 0], "text": TEXTS, "b": ROWS[:, 1]})
WRITERS = {
    "t.csv": lambda path: FRAME.to_csv(path, index=False),
    "t.parquet": FRAME.to_parquet,
    "t.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "t.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "t.npz": lambda path: np.savez(path, X=ROWS, text=TEXTS),
    "t.h5ad": lambda path: anndata.AnnData(ROWS, FRAME[["text"]].rename(str)).write_h5ad(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_texts_are_read_and_remembered(read, fitted_on, tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert read(path).texts is None
    manifest = fitted_on(path, text="text", na=["NA"])
    for table in (read(path, text="text"), read(path, manifest), *read_batches(path, manifest)):
        assert (table.rows.tolist(), table.texts.tolist()) == (ROWS.tolist(), TEXTS)


@pytest.mark.usefixtures("small_blocks")
def test_a_text_column_of_numbers_is_not_a_feature(read, fitted_on):
    content = "code,x\n" + "007,1.5\n,2.5\n" * 20
    table = read(content, text="code")
    assert (table.columns, table.left_out) == (["x"], {"code": "texts"})
    assert table.texts.tolist() == ["007", ""] * 20
    manifest = fitted_on(content, text="code")
    assert read("12,3.5\n", manifest).texts.tolist() == ["12"]
    assert read("x\n3.5\n", manifest).texts is None


@pytest.mark.parametrize("kind", ["csv", "arrow"])
def test_a_body_gives_texts(fitted_on, kind):
    sink, frame = pa.BufferOutputStream(), pa.table(FRAME)
    with pa.ipc.new_stream(sink, frame.schema) as writer:
        writer.write_table(frame)
    body = FRAME.to_csv().encode() if kind == "csv" else sink.getvalue().to_pybytes()
    plain, with_text = fitted_on("a,b\n1,2\n"), fitted_on("a,b,text\n1,2,x\n", text="text")
    assert read_body(body, kind, plain, text_column="text", max_rows=3).texts.tolist() == TEXTS
    assert read_body(body, kind, with_text, max_rows=3).texts.tolist() == TEXTS
    with pytest.raises(InputError, match="no column 'txet' for text"):
        read_body(body, kind, plain, text_column="txet", max_rows=3)


def test_texts_beside_vectors_get_a_note(read, tmp_path):
    frame = pd.DataFrame({"lang": "en", "my text": TEXTS, "v": list(ROWS)})
    frame.to_parquet(path := tmp_path / "t.parquet")
    assert read(path).notes == [
        "'my text' holds texts, which are not kept; --text 'my text' keeps them."
    ]
    assert read(path, text="my text").notes == read(path, drop=["lang,my text"]).notes == []


def test_beside_plain_numbers_only_sentences_get_that_note(read):
    assert read("kind,x\nred wine,1\n").notes == []
    assert "--text note" in read("note,x\nI have lost my card,1\n").notes[0]
