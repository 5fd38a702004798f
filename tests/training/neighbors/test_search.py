import numpy as np
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from eigenmap.metric import METRICS
from eigenmap_training.neighbors import search
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.neighbors.metric import metric_neighbors


def curved(count, columns):
    rng = np.random.default_rng(0)
    return np.sin(rng.normal(size=(count, 6)) @ rng.normal(size=(6, columns)) / 2).astype("f4")


def find(points, metric="euclidean", pca=None):
    pca = torch.from_numpy(points[:, :12] if pca is None else pca)
    return metric_neighbors(points, pca, 10, METRICS[metric], np.random.default_rng(0))


def recall(found, points):
    true = NearestNeighbors(n_neighbors=10).fit(points).kneighbors()[1]
    return (true[:, :, None] == found.indices[:, None]).any(2).mean()


@pytest.mark.parametrize(("count", "k"), [(7, 7), (1001, 1), (1001, 9), (5000, 20)])
def test_brute_force_finds_what_a_full_sort_does(count, k):
    points, queries = np.split(curved(count + 50, 16), [count])
    found = nearest(torch.from_numpy(queries), torch.from_numpy(points), k)
    assert_array_equal(found, cdist(queries, points).argsort()[:, :k])


@pytest.mark.parametrize("columns", [3, 40])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_small_tables_get_exact_distances(columns, metric, form):
    rows = curved(400, columns)
    found = find(form(normalize(rows) if metric == "cosine" else rows), metric, rows)
    true = NearestNeighbors(n_neighbors=10, metric=metric).fit(rows.astype(float)).kneighbors()[0]
    assert_allclose(found.distances, true, atol=1e-5)


def test_tight_groups_far_apart_get_their_true_neighbours():
    rows = curved(600, 20) + np.repeat(np.eye(3, 20, dtype="f4") * 3000, 200, axis=0)
    assert recall(find(rows), rows.astype(float)) > 0.99


def test_the_ivf_search_finds_nearly_all_neighbours(monkeypatch):
    monkeypatch.setitem(search._MAX_BRUTE_FORCE_COST, "cpu", 0)
    rows = curved(8000, 30)
    assert 0.95 < recall(find(rows), rows) < 1


def test_pynndescent_is_used_where_ivf_would_be_slower(monkeypatch):
    monkeypatch.setitem(search._MAX_BRUTE_FORCE_COST, "cpu", 0)
    monkeypatch.setattr(search, "_NN_DESCENT_START_COST", -np.inf)
    monkeypatch.delattr(search, "search_lists")
    rows = curved(1000, 30)
    assert recall(find(rows), rows) > 0.95
