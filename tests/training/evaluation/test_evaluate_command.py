import json
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr
from sklearn.datasets import load_wine
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

import eigenmap
from eigenmap.cli import main
from eigenmap_training import NUMAP, GrEASE

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


@pytest.fixture
def evaluate(tmp_path, capsys):
    """Runs the command on a data frame, an array or a sparse matrix."""

    def evaluate(model, table, *flags):
        if isinstance(table, pd.DataFrame):
            table.to_csv(path := tmp_path / "rows.csv", index=False)
        elif sp.issparse(table):
            sp.save_npz(path := tmp_path / "rows.npz", table)
        else:
            np.save(path := tmp_path / "rows.npy", table)
        status = main(["evaluate", str(model), str(path), *map(str, flags)])
        out, err = capsys.readouterr()
        scores = json.loads(out) if "--json" in flags and status == 0 else None
        return types.SimpleNamespace(status=status, out=out, err=err, scores=scores)

    return evaluate


@pytest.fixture(scope="module")
def wine():
    return load_wine(as_frame=True).frame


def fitted(folder, rows, labels=None, **settings):
    return GrEASE(3, max_iter=10, **settings).fit(rows, labels).save(folder / "model")


def assert_scored_against(points, scores, model, rows, metric="euclidean"):
    embedding = eigenmap.load(model).embed(rows)[scores["output"]]
    k = scores["n_neighbors"]
    wanted = trustworthiness(points, embedding, n_neighbors=k, metric=metric)
    assert scores["trustworthiness"] == pytest.approx(wanted, abs=1e-4)
    wanted = spearmanr(pdist(points, metric), pdist(embedding))[0]
    assert scores["distance_rank"] == pytest.approx(wanted, abs=1e-4)


def test_new_rows_get_the_scores_that_scikit_learn_gives_them(evaluate, wine, tmp_path):
    (old, new), columns = (wine[::2], wine[1::2]), wine.columns[:-1]
    numap = NUMAP(max_iter=10, scale="standard", classify=True).fit(old[columns], old.target)
    model = numap.save(tmp_path / "model")
    scores = evaluate(model, new[wine.columns[::-1]], "--label", "target", "--json").scores

    points = StandardScaler().fit(old[columns]).transform(new[columns])
    assert_scored_against(points, scores, model, new[columns])
    classifier = KNeighborsClassifier(5).fit(numap.embedding_, old.target)
    wanted = classifier.score(numap.transform(new[columns]), new.target)
    assert scores["knn_accuracy_from_training"] == pytest.approx(wanted)
    wanted = (KNeighborsClassifier(5).fit(points, new.target).predict(None) == new.target).mean()
    assert scores["knn_accuracy_unmapped"] == pytest.approx(wanted)
    wanted = (numap.predict(new[columns]) == new.target).mean()
    assert scores["label_accuracy"] == pytest.approx(wanted)
    assert not any("optimistic" in note for note in scores["notes"])


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_one_class_is_measured_in_the_scale_of_all_training_rows(evaluate, wine, tmp_path, metric):
    rows = wine.drop(columns="target")
    model, part = fitted(tmp_path, rows, scale="standard", metric=metric), rows[wine.target == 1]
    points = StandardScaler().fit(rows).transform(part)
    scores = evaluate(model, part, "--json").scores
    assert_scored_against(points, scores, model, part, metric)


@pytest.mark.parametrize("offset", [0, 1e4])
def test_missing_values_are_imputed_with_the_training_medians(evaluate, tmp_path, offset):
    random = np.random.default_rng(0)
    # The export stores these medians as float16. With the offset, fill and shift share a tensor.
    old, new = random.integers(0, 1000, size=(2, 61, 1024)) + offset
    model = fitted(tmp_path, old, missing="fill", na=[-200])
    missing = random.choice(4, new.shape, p=[0.7, 0.1, 0.1, 0.1])
    incomplete = np.choose(missing, [new, np.nan, -200, -999])
    scores = evaluate(model, incomplete, "--na", -999, "--json").scores
    filled = np.where(missing > 0, np.median(old, axis=0), new)
    assert_scored_against(filled, scores, model, filled)


@pytest.mark.parametrize("scale", ["none", "standard"])
def test_sparse_rows_score_as_dense_ones_do(evaluate, tmp_path, scale):
    rows = sp.random_array((90, 300), density=0.1, format="csr", rng=0)
    model = fitted(tmp_path, rows, metric="cosine", scale=scale)
    sparse = evaluate(model, rows, "--json", "--report", tmp_path / "report.html").scores
    dense = evaluate(model, rows.toarray(), "--json").scores
    for name in ("neighbours_kept", "continuity", "distance_rank", "eigenvector_sin2"):
        assert sparse[name] == pytest.approx(dense[name], abs=1e-6)


def test_sin2_uses_the_graph_settings_of_the_model(evaluate, tmp_path):
    rows = np.random.default_rng(0).random((150, 2)) ** 2 * [3e6, 1e6]
    model = fitted(tmp_path, rows, kernel="heat", radius=9e5, bandwidth=2e11, alpha=1)
    distances = cdist(rows, rows)
    W = np.exp(-(distances**2) / 2e11) * (distances <= 9e5) - np.eye(150)
    W /= np.outer(W.sum(1), W.sum(1))
    exact = scipy.linalg.eigh(np.diag(W.sum(1)) - W, np.diag(W.sum(1)))[1][:, 1:4]
    spectral = eigenmap.load(model).embed(rows)["spectral"]
    cosines = 1 - cdist(exact.T, spectral.T, "cosine").diagonal()
    scores = evaluate(model, rows, "--json").scores
    assert scores["eigenvector_sin2"] == pytest.approx(1 - cosines**2, abs=1e-5)

    apart = evaluate(model, rows * 100, "--json", "--report", tmp_path / "report.html").scores
    assert apart["eigenvector_sin2"] is None
    assert any("too fragmented" in note for note in apart["notes"])


def test_duplicate_rows_do_not_change_sin2(evaluate, example_folder, digits):
    few, many = (np.vstack([digits[0][:150], digits[0][[0] * copies]]) for copies in (2, 100))
    few, many = (evaluate(example_folder, rows, "--json").scores for rows in (few, many))
    assert many["eigenvector_sin2"] == pytest.approx(few["eigenvector_sin2"], abs=1e-4)


def test_training_rows_score_well_and_are_noted_as_optimistic(evaluate, example_folder, digits):
    scores = evaluate(example_folder, digits[0], "--max-rows", 400, "--json").scores
    assert (scores["rows"], scores["scored_rows"], scores["knn_accuracy"]) == (1797, 400, None)
    assert scores["trustworthiness"] > 0.95
    assert ["optimistic" in note for note in scores["notes"]] == [True]


def test_rows_unlike_the_training_rows_get_plain_warnings(evaluate, example_folder):
    out = evaluate(example_folder, np.random.default_rng(0).random((300, 64)) * 16).out
    assert "the map is poor" in out
    assert "100% of these rows are novel" in out


def test_an_ill_defined_grassmann_score_is_reported_as_such(evaluate, example_folder, digits):
    rows = digits[0][:3].repeat(60, axis=0) + np.random.default_rng(0).random((180, 64))
    assert evaluate(example_folder, rows, "--json").scores["grassmann"]["value"] is None
    assert "ill-defined" in evaluate(example_folder, rows).out


@pytest.mark.parametrize("count", [3, 4, 7, 12])
def test_a_tiny_table_is_scored_and_reported(evaluate, example_folder, digits, tmp_path, count):
    table = pd.DataFrame(digits[0][:count]).add_prefix("x").assign(kind=np.arange(count) % 2)
    flags = ["--label", "kind", "--json", "--report", tmp_path / "report.html"]
    scores = evaluate(example_folder, table, *flags).scores
    assert len(scores["eigenvector_sin2"]) == min(count - 1, 10)
    assert f"scores from only {count} rows are rough." in scores["notes"]


@pytest.mark.parametrize(
    ("labels", "has_classes"),
    [
        (np.linspace(0, 1, 120), False),
        ([f"row {i}" for i in range(120)], False),
        (["same"] * 120, False),
        ([""] * 120, False),
        (["a", "b", "", "", "", ""] * 20, True),
    ],
)
def test_only_classes_have_an_accuracy(
    evaluate, example_folder, digits, tmp_path, labels, has_classes
):
    table = pd.DataFrame(digits[0][:120]).add_prefix("x").assign(y=labels)
    flags = ["--label", "y", "--json", "--report", tmp_path / "report.html"]
    scores = evaluate(example_folder, table, *flags).scores
    assert (scores["knn_accuracy"] is not None) == has_classes
    assert scores["knn_accuracy_from_training"] is None


def test_a_missing_value_is_refused_by_its_line_or_skipped(evaluate, wine, tmp_path):
    rows = wine.drop(columns="target")
    rows.loc[100:, "ash"] = np.nan
    strict = fitted(tmp_path, rows[:100])
    refused = evaluate(strict, rows, "--max-rows", 177)
    assert refused.status == 2
    assert "line 102 of" in refused.err
    assert "--missing skip" in refused.err
    assert evaluate(strict, rows, "--missing", "skip", "--json").scores["skipped_rows"] == 78
    assert "only 0 of 78 rows" in evaluate(strict, rows[100:], "--missing", "skip").err
    dropping = fitted(tmp_path, rows, missing="drop")
    assert evaluate(dropping, rows, "--json").scores["scored_rows"] == 100


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        (np.eye(64)[:2], [], "at least 3 rows"),
        (np.ones((9, 64)), [], "identical"),
        (np.eye(9), [], "the model has 64"),
        (np.eye(64), ["--max-rows", "2"], "--max-rows must be at least 3"),
        (np.eye(64), ["--report", "rows.npy"], "must end in .html"),
        (np.eye(64), ["--image", "9x9"], "81 values; a row has 64"),
        (np.eye(64), ["--image", "yes"], "like 28x28"),
    ],
)
def test_a_mistake_gets_one_sentence(evaluate, example_folder, rows, flags, cause):
    result = evaluate(example_folder, rows, *flags)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_scores_report_and_plot_do_not_import_torch(example_folder, digits, tmp_path):
    np.save(tmp_path / "rows.npy", digits[0][:50])
    script = f"""
import sys, eigenmap_training.evaluation.plot
from eigenmap.cli import main
assert main(["evaluate", {str(example_folder)!r}, "rows.npy", "--report", "report.html"]) == 0
assert not {{"torch", "numba"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
