import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from eigenmap.neighbors import ExactNeighbors, duplicate_rank, smallest_k

ROWS, QUERIES = np.split(np.random.default_rng(0).normal(size=(1300, 5)), [1200])


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("container", [np.array, sp.csr_array, sp.csr_matrix])
def test_every_search_agrees_with_scipy(container, metric):
    index = ExactNeighbors(container(ROWS), metric)
    distances = cdist(ROWS, ROWS, metric) + np.diag(np.full(len(ROWS), np.inf))
    for found, true in [
        (index.kneighbors(4), distances),
        (index.query(container(QUERIES), 4), cdist(QUERIES, ROWS, metric)),
    ]:
        assert_array_equal(found.indices, true.argsort()[:, :4])
        assert_allclose(found.distances, np.sort(true)[:, :4], atol=1e-9)
    within = np.where(distances <= 0.5, distances, 0)
    assert_allclose(index.radius_graph(0.5).toarray(), within, atol=1e-9)


@pytest.mark.parametrize("container", [np.array, np.asfortranarray, sp.csr_array])
def test_duplicates_are_numbered_in_order_and_negative_zero_equals_zero(container):
    rows = np.array([[1, 0.0], [2, 0], [1, -0.0], [0, 1], [1, 0], [2, 0]])
    assert duplicate_rank(container(rows)).tolist() == [0, 0, 1, 0, 2, 1]


@pytest.mark.parametrize("width", [30, 320, 1003])
def test_smallest_k_agrees_with_a_full_sort(width):
    values = np.random.default_rng(0).integers(200, size=(50, width)).astype(np.float32)
    values[0, -1] = -1
    columns = smallest_k(values, 5)
    np.testing.assert_array_equal(np.take_along_axis(values, columns, 1), np.sort(values)[:, :5])
    assert all(len(set(row)) == 5 for row in columns)
