import io
import tempfile
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import eigenmap
from eigenmap.cli import main
from eigenmap_training import NUMAP
from eigenmap_training.estimators.settings import SETTINGS

QUICK = ["--method", "grease", "--max-iter", "5", "--n-components", "2", "--quiet"]


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return types.SimpleNamespace(status=status, out=out, err=err)

    return command


@pytest.fixture
def wine():
    return load_wine(as_frame=True).frame


def test_the_command_fits_what_the_estimator_does_and_says_how(command, wine):
    wine.assign(cellar="north").to_csv("wine.csv", sep=";", decimal=",")
    flags = ["--label", "target", "--max-iter", "20", "--seed", "3", "--n-neighbors", "9"]
    result = command("fit", "wine.csv", "--out", "models/wine", *flags)
    assert (result.status, result.out) == (0, "models/wine/1\n")
    for words in [
        "178 rows of wine.csv (text with semicolons, decimal commas)",
        "13 columns: 'alcohol'",
        "'cellar' (text)",
        "every column, to deviation 1: their units look mixed",
        f"device    {NUMAP(max_iter=1).fit(wine).device_}",
        "of neighbours kept",
        "New rows are the real test",
    ]:
        assert words in result.err
    assert set(eigenmap.load("models/wine").reference.labels) == {"0", "1", "2"}
    numap = NUMAP(max_iter=20, random_state=3, n_neighbors=9, scale="standard")
    placed = pd.read_csv(io.StringIO(command("embed", "models/wine", "wine.csv").out))
    assert placed["id"].tolist() == list(range(178))
    expected = numap.fit_transform(wine.drop(columns="target"))
    assert_allclose(placed[["map_1", "map_2"]], expected, atol=1e-3 * np.ptp(expected))


def test_pixels_in_an_npy_are_left_unscaled(command, digits):
    np.save("digits.npy", digits[0][:150])
    result = command("fit", "digits.npy", "--out", "m", *QUICK)
    assert "kept on disk" in result.err
    assert "scaled    nothing" in result.err
    assert eigenmap.load("m").manifest.settings["scale"] == "none"


def test_a_missing_code_is_refused_dropped_or_filled(command, wine):
    wine.loc[40, "ash"] = -200
    wine.to_csv("wine.csv", index=False)
    fit = ["fit", "wine.csv", "--out", "m", "--na", "-200", *QUICK]
    refused = command(*fit)
    assert refused.status == 2
    assert "line 42 of wine.csv, column 'ash' is missing (the code -200)" in refused.err
    assert "'target' looks like a label" in refused.err
    assert not Path("m").exists()

    assert command(*fit, "--missing", "drop").out == "m/1\n"
    assert eigenmap.load("m").manifest.training_rows == 177

    assert command(*fit, "--missing", "fill").out == "m/2\n"
    placed = pd.read_csv(
        io.StringIO(command("embed", "m", "wine.csv", "--outputs", "spectral").out)
    )
    filled = wine.loc[[40]].assign(ash=wine["ash"].drop(40).median())
    assert_allclose(placed.loc[[40]], eigenmap.load("m").embed(filled)["spectral"], atol=1e-3)


def test_every_setting_is_a_flag(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    renamed = {"random_state": "seed", "verbose": "quiet"}
    assert {f"--{renamed.get(name, name)}".replace("_", "-") for name in SETTINGS} <= set(words)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--method", "grease", "--min-dist", "0.5"], "means nothing to --method grease"),
        (["--n-neighbors", "1"], "--n-neighbors: must be a whole number from 2"),
        (["--n-neighbors", "many"], "not 'many'"),
        (["--delimiter", "ab"], "one character"),
        (["--encoding", "klingon"], "unknown --encoding"),
        (["--out", "file/m"], "cannot save a model in file/m"),
        (["--out", "old/1"], "give --out old"),
        ([], "absent.csv: No such file"),
    ],
)
def test_a_mistake_is_refused_before_the_table_is_read(command, flags, cause):
    Path("file").touch()
    Path("old/1").mkdir(parents=True)
    Path("old/1/manifest.json").touch()
    result = command("fit", "absent.csv", "--out", "m", *flags)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err
    assert result.err.count("\n") == 1


@settings(
    max_examples=12,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    arrays(
        np.float64,
        array_shapes(min_dims=2, max_dims=2, max_side=12),
        elements=st.floats(-1e30, 1e30) | st.integers(0, 3),
    )
)
def test_any_finite_table_fits_to_finite_output_or_is_refused(command, rows):
    np.save("rows.npy", rows)
    out = tempfile.mkdtemp(dir=".")
    result = command("fit", "rows.npy", "--out", out, "--max-iter", "5", "--quiet")
    if result.status:
        assert result.err.splitlines()[-1].startswith("eigenmap: ")
    else:
        assert all(np.isfinite(values).all() for values in eigenmap.load(out).embed(rows).values())


@pytest.mark.parametrize(
    ("name", "flags", "shape", "scale"),
    [
        ("winequality-red.csv", "--label quality", (1599, 11), "standard"),
        ("AirQualityUCI.csv", "--na -200 --missing drop", (827, 13), "standard"),
        ("penguins.csv", "--label species --missing drop", (342, 4), "standard"),
        ("breast_cancer_kaggle.csv", "--label diagnosis", (569, 30), "standard"),
        ("breast-cancer-wisconsin.data", "--id 1 --label 11 --missing fill", (699, 9), "none"),
        ("projector_vecs.tsv", "", (999, 16), "none"),
        ("10x_pbmc68k_reduced.h5ad", "--key X_pca --label bulk_labels", (700, 50), "none"),
        ("10x_pbmc68k_reduced.h5ad", "", (700, 765), "none"),
        ("Khan_xtrain.csv", "", (63, 2308), "none"),
    ],
)
def test_a_published_file_fits_and_is_placed(command, data_folder, name, flags, shape, scale):
    path = data_folder / "files" / name
    assert command("fit", path, "--out", "m", *flags.split(), *QUICK).status == 0
    manifest = eigenmap.load("m").manifest
    assert (manifest.training_rows, len(manifest.columns)) == shape
    assert manifest.settings["scale"] == scale
    assert command("embed", "m", path, "--missing", "skip", "--out", "out.npy").status == 0
    assert np.isfinite(np.load("out.npy")).all(axis=1).sum() == shape[0]
