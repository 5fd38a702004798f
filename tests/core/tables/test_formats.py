"""Files written by the libraries that users write them with."""

import gzip
import io
import json
import sys

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from eigenmap import InputError
from eigenmap.tables import read_table

ROWS = np.array([[0.5, 0, 3], [-2, 1.25, 0], [0, 8, 1], [7, 0, 0.75]])
KINDS = ["a", "b", "a", "c"]
FRAME = pd.DataFrame(ROWS, columns=["x", "y", "z"]).assign(kind=KINDS)


def write_stream(path):
    table = pa.table(FRAME)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)


WRITERS = {
    "parquet": FRAME.to_parquet,
    "parquet with an index": FRAME.set_index(pd.Index([9, 4, 7, 5])).to_parquet,
    "parquet with categories": FRAME.astype({"kind": "category"}).to_parquet,
    "parquet of text": FRAME.astype(str).to_parquet,
    "feather": FRAME.to_feather,
    "arrow stream": write_stream,
    "xlsx": lambda path: FRAME.to_excel(path, engine="openpyxl"),
    "xlsx at C3": lambda path: FRAME.to_excel(
        path, engine="openpyxl", index=False, startrow=2, startcol=2
    ),
    "json lines": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "indented json": lambda path: FRAME.to_json(path, orient="records", indent=2),
    "json of lists": lambda path: path.write_text(json.dumps(FRAME.to_dict("list"))),
    **{
        f"json {orient}": lambda path, orient=orient: FRAME.to_json(path, orient=orient)
        for orient in ("records", "columns", "split", "table")
    },
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_frame_round_trips_without_a_file_extension(read, tmp_path, form):
    WRITERS[form](path := tmp_path / "table.xlsx")
    table = read(path.rename(tmp_path / "table"), label="kind")
    assert table.columns == ["x", "y", "z"]
    assert_array_equal(table.rows, ROWS)
    assert table.labels.tolist() == KINDS


@pytest.mark.parametrize("form", ["parquet", "json lines", "xlsx"])
def test_standard_input_may_be_any_format_and_compressed(tmp_path, monkeypatch, form):
    WRITERS[form](path := tmp_path / "table.xlsx")
    stream = io.TextIOWrapper(io.BytesIO(gzip.compress(path.read_bytes())))
    monkeypatch.setattr(sys, "stdin", stream)
    assert_array_equal(read_table("-").rows, ROWS)


VECTORS = {
    "parquet lists": lambda frame, path: frame.to_parquet(path),
    "json lists": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "printed arrays": lambda frame, path: frame.to_csv(path),
    "printed lists": lambda frame, path: frame.assign(v=ROWS.tolist()).to_csv(path, sep=";"),
    "printed scalars": lambda frame, path: frame.assign(v=list(map(list, ROWS))).to_csv(path),
}


@pytest.mark.parametrize("form", VECTORS)
def test_a_column_of_vectors_is_the_data(read, tmp_path, form):
    frame = pd.DataFrame({"text": KINDS, "tokens": [3, 9, 4, 4], "v": list(ROWS)})
    VECTORS[form](frame, tmp_path / "table")
    table = read(tmp_path / "table")
    assert_array_equal(table.rows, ROWS)
    assert table.left_out["tokens"] == "beside the vectors"
    assert read(tmp_path / "table", columns=["tokens,v"]).columns == ["tokens", "v_1", "v_2", "v_3"]


def test_a_long_printed_array_wraps_over_lines(read, tmp_path):
    rows = np.random.default_rng(0).normal(size=(70, 300))
    pd.DataFrame({"v": list(rows)}).to_csv(tmp_path / "table", index=False)
    assert_allclose(read(tmp_path / "table").rows, rows, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('v\n"[1, 2]"\n"[1, 2, 3]"\n"[3, 4]"\n', "line 3 .* vector of 3 numbers, not 2"),
        ("v\n[1 2 ... 8 9]\n", "cut short when it was printed"),
        ('v,w\n"[1, 2]","[3, 4]"\n', "several columns of vectors"),
        ('{"a": 1}\n{"a": 2}\n{"a": "x"}\n', "line 3 .* 'a' holds 'x'"),
        ('{"a": 1}\n\n{"a": 2\n', "line 3 .* not valid JSON"),
        ("[[1, 2], [3]]", "row 1 .* has 1 values"),
        ("[" * 5000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_bad_vectors_and_records_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.usefixtures("small_blocks")
def test_json_records_may_nest_and_lack_keys(read):
    lines = ['{"p": {"x": 1, "y": NaN}, "q": true}'] * 2 + ['{"p": {"y": 2}}'] * 9
    table = read("\n".join(lines))
    assert table.columns == ["p.x", "p.y", "q"]
    assert_array_equal(table.rows[[0, -1]], [[1, np.nan, 1], [np.nan, 2, np.nan]])


@pytest.mark.parametrize(
    "array", [ROWS, ROWS.astype(">f4"), np.asfortranarray(ROWS), ROWS.astype(np.float16), ROWS > 0]
)
def test_an_npy_is_mapped_not_read(read, tmp_path, array):
    np.save(tmp_path / "rows.npy", array)
    table = read(tmp_path / "rows.npy")
    assert isinstance(table.rows, np.memmap)
    assert_array_equal(table.rows, array)
    assert table.columns is None


def test_other_shapes_of_npy(read, tmp_path):
    def saved(array, **options):
        np.save(tmp_path / "rows.npy", array)
        return read(tmp_path / "rows.npy", **options)

    assert saved(np.zeros((5, 4, 4), np.uint8)).rows.shape == (5, 16)
    assert saved(np.arange(5.0)).rows.shape == (5, 1)
    assert saved(FRAME.to_records(column_dtypes={"kind": "U1"})).columns == ["x", "y", "z"]
    assert saved(ROWS, label="3").labels.tolist() == ["3", "0", "1", "0.75"]
    for array, cause in [(FRAME.to_numpy(), "Python objects"), (ROWS * 1j, "complex")]:
        with pytest.raises(InputError, match=cause):
            saved(array)


def test_an_npz_gives_one_array_and_labels_from_another(read, tmp_path):
    np.savez(path := tmp_path / "rows.npz", train=ROWS, test=ROWS[:2], y=KINDS)
    with pytest.raises(InputError, match="'train', 'test': choose one with --key"):
        read(path)
    table = read(path, key="train", label="y")
    assert_array_equal(table.rows, ROWS)
    assert table.labels.tolist() == KINDS


def test_the_label_and_id_beside_an_unnamed_matrix_are_remembered(read, fitted_on, tmp_path):
    tags = ["p", "q", "r", "s"]
    np.savez(arrays := tmp_path / "rows.npz", X=ROWS, y=KINDS, tag=tags)
    obs = pd.DataFrame({"tag": tags, "y": KINDS}, index=list("1234"))
    anndata.AnnData(obs=obs, obsm={"X_pca": ROWS}).write_h5ad(cells := tmp_path / "cells.h5ad")
    for path, key in [(arrays, None), (cells, "X_pca")]:
        manifest = fitted_on(path, key=key, label="y", id="tag")
        table = read(path, manifest)
        assert (table.labels.tolist(), table.ids.tolist()) == (KINDS, tags)
        assert read(path, manifest, label="tag").labels.tolist() == tags
        table = read("a,y,b,c\n1,7,2,3\n", manifest)
        assert (table.rows.tolist(), table.labels.tolist()) == ([[1, 2, 3]], ["7"])


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_sparse_npz_stays_sparse(read, tmp_path, layout):
    matrix = sp.random_array((300, 50_000), density=1e-4, format=layout, rng=0)
    sp.save_npz(tmp_path / "rows.npz", matrix)
    assert (read(tmp_path / "rows.npz").rows != matrix).nnz == 0


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix, sp.csc_matrix])
def test_an_h5ad_as_anndata_writes_it(read, tmp_path, layout):
    cells = anndata.AnnData(
        layout(np.tile(ROWS, (20, 1))),
        obs=pd.DataFrame(
            {"kind": [*KINDS[:3], None] * 20, "batch": pd.array([1, None] * 40)},
            index=[f"cell{i}" for i in range(80)],
        ),
        var=pd.DataFrame(index=["g1", "g2", "g3"]),
        obsm={"X_pca": np.tile(ROWS[:, :2], (20, 1))},
    )
    cells.write_h5ad(path := tmp_path / "cells.h5ad")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("eigenmap.tables.blocks.BLOCK_CELLS", 1)
        table = read(path, label="kind")
    assert sp.issparse(table.rows) == sp.issparse(cells.X)
    assert_array_equal(sp.csr_array(table.rows).toarray(), np.tile(ROWS, (20, 1)))
    assert table.columns == ["g1", "g2", "g3"]
    assert table.labels[:4].tolist() == ["a", "b", "a", ""]
    assert table.ids[-1] == "cell79"
    reduced = read(path, key="X_pca", label="batch")
    assert_array_equal(reduced.rows, cells.obsm["X_pca"])
    assert reduced.labels[:2].tolist() == ["1", ""]
    with pytest.raises(InputError, match="one of 'X', 'X_pca'"):
        read(path, key="X_umap")


def test_other_hdf5_is_refused(read, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["rows"] = ROWS
    with pytest.raises(InputError, match="not AnnData"):
        read(tmp_path / "other.h5")


def test_a_workbook_gives_its_first_sheet_with_numbers(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, value in [("May", 1.125), ("June", 2)]:
        sheet = book.create_sheet(title)
        for row in [["Harvest"], [], ["id", "day", "x"], [7, pd.Timestamp("2024-05-01"), value]]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    table = read(path)
    assert (table.rows.tolist(), table.ids.tolist()) == ([[1.125]], ["7"])
    assert table.left_out == {"id": "ids", "day": "dates"}
    assert "'June'" in table.notes[0]
    assert read(path, key="June").rows.tolist() == [[2]]


def test_a_folder_is_read_in_the_order_of_its_parts(read, tmp_path):
    for part in range(12):
        pq.write_table(pa.table({"x": [part / 2][:part]}), tmp_path / f"part-{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    assert_array_equal(read(tmp_path).rows[:, 0], np.arange(1, 12) / 2)
    pq.write_table(pa.table({"y": [1.0]}), tmp_path / "part-12.parquet")
    with pytest.raises(InputError, match=r"part-12\.parquet has the column 'x', 'y'"):
        read(tmp_path)


def test_a_partition_can_be_the_label(read, tmp_path):
    FRAME.to_parquet(tmp_path / "parts", partition_cols=["kind"])
    table = read(tmp_path / "parts", label="kind")
    assert table.labels.tolist() == sorted(KINDS)
    assert_array_equal(table.rows, ROWS[[0, 2, 1, 3]])


@pytest.mark.parametrize(("offset", "dtype"), [(0, np.float32), (1e9, np.float64)])
def test_a_large_table_is_kept_on_disk(read, tmp_path, monkeypatch, offset, dtype):
    monkeypatch.setattr("eigenmap.tables.concat.MEMORY_BYTES", 2000)
    rows = np.random.default_rng(0).normal(size=(400, 2)) + offset
    for part, some in enumerate(np.split(rows, 4)):
        pd.DataFrame(some, columns=["x", "y"]).to_parquet(tmp_path / f"{part}.parquet")
    table = read(tmp_path)
    assert isinstance(table.rows, np.memmap)
    assert_array_equal(table.rows, rows.astype(dtype))
    assert table.place(250) == f"row 50 (counting from 0) of {tmp_path / '2.parquet'}"
