import io
import signal
import subprocess
import sys
import time
import types

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from eigenmap.cli import main

COLUMNS = [f"x{i}" for i in range(64)]


@pytest.fixture
def frame(digits):
    frame = pd.DataFrame(digits[0][:200], columns=COLUMNS)
    return frame.assign(sample=[f"s{i}" for i in range(200)], digit=digits[1][:200])


@pytest.fixture
def expected(example_model, digits):
    return example_model.embed(digits[0][:200], t=3)


@pytest.fixture
def embed(example_folder, tmp_path, capsysbinary, monkeypatch):
    """Run the command on a frame saved as rows.csv, in several batches, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eigenmap.tables.formats.delimited.BLOCK_BYTES", 20_000)

    def embed(data, *flags):
        if not isinstance(data, str):
            data.to_csv("rows.csv", index=False)
        status = main(
            ["embed", str(example_folder), data if isinstance(data, str) else "rows.csv", *flags]
        )
        out, err = capsysbinary.readouterr()
        return types.SimpleNamespace(status=status, out=io.BytesIO(out), err=err.decode())

    return embed


def test_each_row_gets_a_line_with_its_id_and_every_output(embed, frame, expected):
    result = embed(frame[frame.columns[::-1]], "--id", "sample", "--t", "3")
    lines = pd.read_csv(result.out)
    assert (result.status, result.err) == (0, "")
    assert list(lines.columns[:4]) == ["sample", "map_1", "map_2", "spectral_1"]
    assert lines["sample"].equals(frame["sample"])
    for name, values in expected.items():
        written = lines.filter(regex=f"^{name}(_|$)").to_numpy(float)
        assert_allclose(written, values.reshape(200, -1), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("new/out.csv", pd.read_csv),
        ("out.csv.gz", pd.read_csv),
        ("out.parquet", pd.read_parquet),
        ("out.jsonl", lambda path: pd.read_json(path, lines=True)),
        ("out.npy", lambda path: pd.DataFrame(np.load(path), columns=["map_1", "map_2"])),
    ],
)
def test_the_extension_chooses_the_format(embed, frame, expected, name, load):
    frame.loc[150, "x9"] = np.nan
    expected["map"][150] = np.nan
    result = embed(frame, "--out", name, "--id", "sample", "--missing", "skip")
    assert result.out.read() == b""
    assert "1 of 200 rows could not be placed" in result.err
    assert_allclose(load(name)[["map_1", "map_2"]], expected["map"], atol=1e-4)


def test_skipped_rows_keep_their_lines(embed, frame, expected):
    frame.loc[3, "x1"], frame.loc[90, "x2"], frame.loc[91, "x3"] = np.nan, np.inf, -200
    frame.loc[120, COLUMNS] = 3e38
    frame.loc[199] = None
    frame.loc[200] = frame.loc[0]
    result = embed(frame, "--missing", "skip", "--na", "-200", "--outputs", "fiedler")
    fiedler = pd.read_csv(result.out)["fiedler"].to_numpy()
    assert set(np.flatnonzero(np.isnan(fiedler))) - {120} == {3, 90, 91, 199}
    assert not np.isinf(fiedler).any()
    assert_allclose(fiedler[[2, 4, 121, 200]], expected["fiedler"][[2, 4, 121, 0]], atol=1e-4)


def test_a_missing_value_names_its_line_and_leaves_the_old_output(embed, frame, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    frame.loc[180, "x7"] = np.nan
    result = embed(frame, "--out", "out.csv")
    assert result.status == 2
    assert "line 182 of rows.csv, column 'x7' is missing" in result.err
    assert "--missing skip" in result.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "rows.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"


def test_no_rows_give_a_note(embed, frame):
    assert "Note: rows.csv has no rows." in embed(frame[:0]).err


def test_no_rows_give_a_header_or_an_empty_array(embed, frame):
    assert embed(frame[:0], "--outputs", "map").out.read() == b"map_1,map_2\n"
    embed(frame[:0], "--out", "out.npy")
    assert np.load("out.npy").shape == (0, 2)


def test_sparse_rows_and_whole_number_ids(embed, frame, expected):
    sp.save_npz("rows.npz", sp.csr_array(frame[COLUMNS]))
    assert_allclose(
        pd.read_csv(embed("rows.npz", "--outputs", "map").out), expected["map"], atol=1e-4
    )
    ids = 2**62 + np.arange(200)
    pd.DataFrame({"id": ids, "vector": list(frame[COLUMNS].to_numpy())}).to_parquet("rows.parquet")
    embed("rows.parquet", "--out", "out.parquet")
    assert_array_equal(pd.read_parquet("out.parquet")["id"], ids, strict=True)


def test_the_plot_gets_a_uniform_sample_with_its_labels(embed, frame, expected, monkeypatch):
    drawn = []
    plot = types.SimpleNamespace(draw_map=lambda *arguments: drawn.extend(arguments))
    monkeypatch.setitem(sys.modules, "eigenmap_training.evaluation.plot", plot)
    monkeypatch.setattr("eigenmap.cli.plot_sample.MAX_ROWS", 50)
    embed(
        frame.assign(sample=range(200)),
        "--plot",
        "map.png",
        "--label",
        "sample",
        "--outputs",
        "novel",
    )
    _, results, labels, _ = drawn
    rows = labels.astype(int)
    assert len(rows) == 50
    assert 15 < np.sum(rows < 100) < 35
    assert_allclose(results["map"], expected["map"][rows], atol=1e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--outputs", "mop"], "unknown output 'mop'"),
        (["--t", "-1"], "t must be"),
        (["--out", "out.xls"], "must end in .csv"),
        (["--out", "rows.csv"], "would overwrite the data"),
        (["--out", "rows.csv/out.csv"], "cannot write rows.csv/out.csv"),
        (["--plot", "absent/map.png"], "no folder absent"),
        (["--id", "smaple"], "did you mean 'sample'"),
        (["--ray"], "--ray needs --out"),
        (["--out", "parts", "--ray"], "--ray reads Parquet"),
    ],
)
def test_a_mistake_gets_one_line(embed, frame, flags, cause):
    result = embed(frame, *flags)
    assert (result.status, result.out.read()) == (2, b"")
    assert cause in result.err
    assert result.err.count("\n") == 1


def test_a_run_that_is_terminated_leaves_nothing(example_folder, tmp_path):
    command = [sys.executable, "-m", "eigenmap", "embed", example_folder, "-", "--out", "out.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, cwd=tmp_path) as process:
        while not any(tmp_path.iterdir()):
            assert process.poll() is None
            time.sleep(0.02)
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM
    assert not any(tmp_path.iterdir())
