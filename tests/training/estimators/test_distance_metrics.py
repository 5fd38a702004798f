"""The metrics beyond Euclidean and cosine: in the fit, the saved graph and explanations."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

import eigenmap
from eigenmap.cli import main
from eigenmap.metric import METRICS
from eigenmap.scaling import to_points
from eigenmap_training import NUMAP, GrEASE, Isomap
from eigenmap_training.neighbors import metric as search
from eigenmap_training.preprocessing import table
from tests.core.test_metric import true_distances

NEW = ["correlation", "hellinger", "manhattan", "jaccard", "hamming"]
# Four categories in no order. With 20 columns, explanations store the points whole.
CODES = np.array([0.0, 3, 1, 2])[load_digits().data[:340, 18:38].astype(int) // 5]
TRAIN, TEST = CODES[:300], CODES[300:]


@pytest.fixture(scope="module", params=NEW)
def fitted(request, tmp_path_factory):
    estimator = NUMAP(metric=request.param, max_iter=10).fit(TRAIN)
    return estimator, eigenmap.load(estimator.save(tmp_path_factory.mktemp("model")))


def test_the_graph_agrees_with_the_estimator_and_the_scaler(fitted):
    estimator, model = fitted
    assert_allclose(model.embed(TEST)["map"], estimator.transform(TEST), atol=0.02)
    projection = estimator._result.embedder.projection
    for form in (np.array, sp.csr_array):
        pca = projection.project(model._scaler.transform(form(TEST)))[0]
        assert_allclose(pca, projection(torch.tensor(TEST).float())[0], atol=1e-4)


def test_explanations_give_distances_in_the_metric(fitted):
    estimator, model = fitted
    true, is_hamming = true_distances(TEST, TRAIN, estimator.metric), estimator.metric == "hamming"
    for distances, explanation in zip(true, model.explain(TEST), strict=True):
        found = [neighbor["distance"] for neighbor in explanation["neighbors"]]
        # Under the Hamming distance, a value that training lacks counts as half a column.
        assert_allclose(found, np.sort(distances)[:5], atol=0.03 if is_hamming else 1e-3)


def test_evaluate_counts_neighbors_in_the_metric(fitted, tmp_path, capsys):
    estimator, model = fitted
    np.save(tmp_path / "rows.npy", TRAIN)
    main(["evaluate", str(model.folder), str(tmp_path / "rows.npy"), "--json"])
    true, Y = true_distances(TRAIN, TRAIN, estimator.metric), estimator.embedding_
    found = (true_distances(Y, Y, "euclidean") - np.eye(300)).argsort(1)[:, 1:16]
    # A row that ties with the 15th nearest counts as a neighbour.
    kept = np.mean(np.take_along_axis(true, found, 1) <= np.sort(true)[:, 15:16] + 1e-9)
    assert json.loads(capsys.readouterr().out)["neighbours_kept"] == pytest.approx(kept, abs=0.02)


@pytest.mark.parametrize("metric", NEW)
@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_complete_graph_has_the_true_distances(metric, is_sparse, monkeypatch):
    """Isomap on all pairs is classical scaling of the metric's shortest paths."""
    from scipy.sparse.csgraph import shortest_path

    monkeypatch.setattr(table, "_stays_sparse", sp.issparse)
    rows = TRAIN[:30]
    squared = shortest_path(true_distances(rows, rows, metric)) ** 2
    centering = np.eye(30) - 1 / 30
    variance = np.linalg.eigvalsh(-centering @ squared @ centering / 2)[-1] / 30
    isomap = Isomap(1, metric=metric, n_neighbors=29, max_iter=1)
    Y = isomap.fit_transform(sp.csr_array(rows) if is_sparse else rows)
    assert Y.var() == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("metric", NEW)
def test_a_radius_is_in_the_metric(metric):
    true = true_distances(TRAIN[:80], TRAIN[:80], metric)
    radius = np.sort(true)[:, 8].max() * 1.0001
    W = (true <= radius) - np.eye(80)
    grease = GrEASE(2, metric=metric, radius=radius, kernel="connectivity", max_iter=1)
    grease.set_params(laplacian="unnormalized").fit(TRAIN[:80])
    assert_allclose(grease.eigenvalues_, np.linalg.eigvalsh(np.diag(W.sum(1)) - W)[1:3], rtol=1e-3)


@pytest.mark.parametrize("metric", ["manhattan", "jaccard"])
def test_a_large_table_ranks_euclidean_candidates_by_the_metric(metric, monkeypatch):
    monkeypatch.setattr(search, "_MAX_EXACT_COST", 0)
    points = to_points(TRAIN.astype(np.float32), METRICS[metric])
    rng = np.random.default_rng(0)
    found = search.metric_neighbors(points, torch.tensor(points), 10, METRICS[metric], rng)
    true = true_distances(TRAIN, TRAIN, metric)
    assert_allclose(found.distances, np.take_along_axis(true, found.indices, 1), atol=1e-6)
    assert np.mean(found.distances <= np.sort(true)[:, 10:11] + 1e-6) > 0.98


@pytest.mark.parametrize(
    ("settings", "rows", "message"),
    [
        ({"metric": "hellinger"}, TRAIN - 1, "row 0, column 'x1' is negative"),
        ({"metric": "jaccard", "scale": "standard"}, TRAIN, "compares unscaled values"),
        ({"metric": "hamming"}, np.arange(900.0).reshape(300, 3), "compares categories"),
        ({"metric": "correlation"}, TRAIN[:, :2], "at least 3 columns"),
        ({"metric": "correlation"}, sp.eye_array(20_000, format="csr"), "makes sparse rows dense"),
    ],
)
def test_rows_that_a_metric_cannot_compare_are_refused(settings, rows, message):
    with pytest.raises(eigenmap.InputError, match=message):
        NUMAP(**settings).fit(rows)
