"""`Model.explain` and `eigenmap explain`, on models that are really fitted."""

import copy
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import eigenmap
from eigenmap.cli import main
from eigenmap_training import NUMAP, GrEASE

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")

FORMAT_1 = Path(__file__).with_name("formats") / "1" / "model"
TOPICS = ["lost card", "late delivery", "wrong invoice"]


def sensors(n, seed=0):
    """The outflow follows the inflow, within 1."""
    rng = np.random.default_rng(seed)
    inflow = rng.uniform(20, 80, n)
    columns = {"inflow": inflow, "heat": rng.normal(300, 9, n), "bar": rng.normal(2, 0.01, n)}
    return pd.DataFrame(columns | {"outflow": inflow + rng.normal(0, 0.3, n), "spare": inflow * 2})


def messages(n, seed=0):
    """Unit vectors around three centres, with texts that name their topics."""
    rng, topics = np.random.default_rng(seed), np.arange(n) % 3
    rows = np.random.default_rng(9).normal(size=(3, 150))[topics] + rng.normal(0, 0.5, (n, 150))
    return rows, [f"{TOPICS[topic]} today, case {i}" for i, topic in enumerate(topics)]


def saved(estimator, folder, *arguments, **options):
    return eigenmap.load(estimator.fit(*arguments, **options).save(folder))


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    estimator = NUMAP(scale="standard", missing="fill", max_iter=5)
    return saved(estimator, tmp_path_factory.mktemp("plant"), sensors(400))


@pytest.fixture(scope="module")
def support(tmp_path_factory):
    rows, texts = messages(300)
    ids, estimator = [f"t-{i}" for i in range(300)], NUMAP(metric="cosine", max_iter=30)
    return saved(estimator, tmp_path_factory.mktemp("support"), rows, ids=ids, texts=texts)


def test_a_broken_relation_shows_while_each_column_is_in_its_range(plant):
    row = {"inflow": 40, "heat": 300, "bar": 2, "outflow": 61.1, "spare": 80}
    (explanation,) = plant.explain([row], k=5)
    first = explanation["columns"][0]
    assert (first["name"], first["index"], first["value"]) == ("outflow", 3, 61.1)
    assert first["expected"] == pytest.approx(40, abs=0.5)
    assert sum(column["share"] for column in explanation["columns"]) == pytest.approx(1)
    assert explanation["novelty"] == plant.embed([row])["novelty"][0]


def test_narrow_rows_get_their_exact_neighbours_named_by_row_number(plant):
    train, rows = sensors(400), sensors(300, seed=1)
    distances = cdist(rows / train.std(ddof=0), train / train.std(ddof=0))
    for true, explanation in zip(distances, plant.explain(rows, k=3), strict=True):
        found = [int(neighbor["id"]) for neighbor in explanation["neighbors"]]
        assert_allclose(true[found], np.sort(true)[:3], atol=1e-3)
        assert_allclose([n["distance"] for n in explanation["neighbors"]], true[found], atol=1e-3)


def test_a_missing_value_takes_the_blame_that_its_fill_causes(plant):
    (explanation,) = plant.explain([[78, 300, 2, None, 156]])
    first = explanation["columns"][0]
    assert (first["name"], first["value"]) == ("outflow", None)
    assert (first["expected"], first["share"]) == pytest.approx((78, 1), rel=0.01)
    json.dumps(explanation, allow_nan=False)


def test_wide_rows_get_estimated_distances_and_the_stored_ids_and_texts(support):
    (train, texts), rows = messages(300), messages(30, seed=1)[0]
    distances, ratios = cdist(rows, train, "cosine"), []
    for i, explanation in enumerate(support.explain(rows, k=2)):
        neighbor = explanation["neighbors"][0]
        number = int(neighbor["id"].removeprefix("t-"))
        assert (neighbor["text"], neighbor["label"], number % 3) == (texts[number], None, i % 3)
        ratios.append(neighbor["distance"] / distances[i, number])
        assert_allclose(neighbor["map"], support.embed(train[[number]])["map"][0], atol=1e-2)
    assert np.median(ratios) == pytest.approx(1, abs=0.2)
    (itself,) = support.explain(train[7:8], k=1)[0]["neighbors"]
    assert itself["id"] == "t-7"
    assert itself["distance"] < 1e-4


def test_under_the_cosine_metric_expected_values_follow_the_rows_length(support):
    row = messages(1, seed=1)[0]
    short, long = (e["columns"][0] for e in support.explain(np.vstack([row, 100 * row])))
    assert long["expected"] == pytest.approx(100 * short["expected"], rel=1e-3)


def test_a_sparse_model_without_a_map_blames_a_word_that_it_never_saw(tmp_path):
    known = sp.random_array((300, 200), density=0.05, rng=0)
    train = sp.hstack([known, sp.csr_array((300, 60_000))], format="csr")
    row = train[[0]].tolil()
    row[0, 55_555] = 1
    (explanation,) = saved(GrEASE(2, max_iter=2), tmp_path, train).explain(row.tocsr())
    assert explanation["columns"][0]["index"] == 55_555
    assert (explanation["neighbors"][0]["id"], explanation["neighbors"][0]["map"]) == ("0", None)


def test_row_numbers_count_the_rows_that_the_fit_dropped(tmp_path):
    train = sensors(50)
    train.iloc[:10, 0] = np.nan
    model = saved(GrEASE(2, missing="drop", max_iter=2), tmp_path, train)
    assert model.explain(train[30:31])[0]["neighbors"][0]["id"] == "30"


@pytest.mark.parametrize("k", [0, 101, 2.0, True, "3"])
def test_a_bad_k_is_refused(plant, k):
    with pytest.raises(eigenmap.InputError, match="k must be a whole number from 1 to 100"):
        plant.explain(sensors(1), k)


def test_a_format_1_model_says_to_refit(capsys, tmp_path):
    with pytest.raises(eigenmap.ModelError, match="refit"):
        eigenmap.load(FORMAT_1).explain([[1, 2, 3]])
    assert main(["explain", str(FORMAT_1), str(tmp_path / "unread.csv")]) == 2
    assert "refit" in capsys.readouterr().err


def test_explaining_needs_no_training_library(plant):
    code = (
        f"import sys, eigenmap; eigenmap.load({str(plant.folder)!r}).explain([[1] * 5]);"
        "sys.exit(any(name in sys.modules for name in ('torch', 'sklearn', 'numba')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copied_model_gives_the_same_results(plant, duplicate):
    rows, other = sensors(3, seed=1), duplicate(plant)
    assert_array_equal(other.embed(rows)["map"], plant.embed(rows)["map"])
    assert other.explain(rows) == plant.explain(rows)


def test_the_command_prints_what_the_method_returns(plant, tmp_path, capsys):
    rows = sensors(3, seed=1)
    rows.loc[1, "heat"] = 500
    rows.assign(tag=["a", "b\x1b[2J", "c"]).to_csv(tmp_path / "new.csv", index=False)
    command = ["explain", str(plant.folder), str(tmp_path / "new.csv"), "--id", "tag", "--k", "2"]
    assert main([*command, "--json"]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [record["id"] for record in records] == ["a", "b\x1b[2J", "c"]
    assert [r["columns"] for r in records] == [e["columns"] for e in plant.explain(rows, 2)]
    assert main([*command, "--novel"]) == 0
    printed = capsys.readouterr().out
    assert "row b [2J: novelty" in printed
    assert re.search(r"\n  heat is 500 \(expected (29|30)\d\)", printed)


@pytest.mark.parametrize("flags", [[], ["--keep-ids", "--text", "message"]])
def test_ids_and_texts_are_stored_only_on_request(flags, tmp_path):
    table = sensors(40).assign(ticket=[f"t-{i}" for i in range(40)], message="a private text")
    table.to_csv(tmp_path / "train.csv", index=False)
    fit = ["fit", str(tmp_path / "train.csv"), "--out", str(tmp_path / "model"), "--max-iter", "2"]
    assert main([*fit, "--id", "ticket", *flags]) == 0
    reference = eigenmap.load(tmp_path / "model").reference
    assert reference.ids[3] == ("t-3" if flags else "3")
    assert reference.texts == (["a private text"] * 40 if flags else None)


def test_the_command_counts_the_rows_that_it_skips(plant, tmp_path, capsys):
    rows = sensors(3, seed=1)
    rows.loc[1, "heat"] = np.inf
    rows.to_csv(tmp_path / "new.csv", index=False)
    command = ["explain", str(plant.folder), str(tmp_path / "new.csv"), "--json"]
    assert main([*command, "--missing", "skip"]) == 0
    printed = capsys.readouterr()
    assert [json.loads(line)["id"] for line in printed.out.splitlines()] == ["0", "2"]
    assert "1 of 3 rows could not be placed" in printed.err
