import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from eigenmap.affinity import KERNELS, affinity, distance_graph
from eigenmap.neighbors import Neighbors
from tests.graphs import laplace_graph

ROWS = np.random.default_rng(0).normal(size=(60, 4))
DISTANCES, INDICES = NearestNeighbors(n_neighbors=8).fit(ROWS).kneighbors()
NEIGHBORS = Neighbors(INDICES, DISTANCES)


def directed(weights):
    W = np.zeros((60, 60))
    np.put_along_axis(W, INDICES, weights, axis=1)
    return W


def test_laplace_follows_its_formula():
    assert_allclose(affinity(NEIGHBORS, "laplace").toarray(), laplace_graph(ROWS, 8))


def test_fuzzy_rows_sum_to_log2_k_before_their_union():
    excess = DISTANCES - DISTANCES[:, :1]
    scales = [brentq(lambda s, e=e: np.exp(-e / s).sum() - 3, 1e-6, 100) for e in excess]
    W = directed(np.exp(-excess / np.array(scales)[:, None]))
    assert_allclose(affinity(NEIGHBORS, "fuzzy").toarray(), W + W.T - W * W.T, atol=2e-3)


def test_heat_connectivity_and_distances_take_the_larger_direction():
    for found, weights in [
        (affinity(NEIGHBORS, "heat"), np.exp(-(DISTANCES**2) / np.mean(DISTANCES**2))),
        (affinity(NEIGHBORS, "connectivity"), 1),
        (distance_graph(NEIGHBORS), DISTANCES),
    ]:
        assert_allclose(found.toarray(), np.maximum(directed(weights), directed(weights).T))


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_row_among_its_duplicates_keeps_its_other_edges(kernel):
    distances = DISTANCES.copy()
    distances[0, :6] = 0
    W = affinity(Neighbors(INDICES, distances), kernel).toarray()
    assert np.isfinite(W).all()
    assert (W[0, INDICES[0]] > 0).all()


def test_laplace_on_a_radius_graph_uses_each_rows_own_median():
    distances = cdist(ROWS, ROWS)
    distances[(distances > 1.2) | (distances == 0)] = np.nan
    W = np.zeros((60, 60))
    joined = ~np.isnan(distances).all(axis=1)
    assert not joined.all()
    d = distances[joined]
    W[joined] = np.nan_to_num(np.exp((np.nanmin(d, 1) - d.T) / np.nanmedian(d, 1)).T)
    found = affinity(sp.csr_array(np.nan_to_num(distances)), "laplace")
    assert_allclose(found.toarray(), (W + W.T) / 2)
