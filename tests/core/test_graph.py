import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from sklearn.neighbors import NearestNeighbors

from eigenmap.graph import KERNELS, Neighbours, affinity, edge_lengths
from tests.graphs import laplace_graph

ROWS = np.random.default_rng(0).normal(size=(60, 4))
DISTANCES, INDICES = NearestNeighbors(n_neighbors=8).fit(ROWS).kneighbors()
NEIGHBOURS = Neighbours(INDICES, DISTANCES)


def directed(weights):
    W = np.zeros((60, 60))
    np.put_along_axis(W, INDICES, weights, axis=1)
    return W


def test_laplace_follows_its_formula():
    assert_allclose(affinity(NEIGHBOURS, "laplace").toarray(), laplace_graph(ROWS, 8))


def test_fuzzy_rows_sum_to_log2_k_before_their_union():
    excess = DISTANCES - DISTANCES[:, :1]
    scales = [brentq(lambda s, e=e: np.exp(-e / s).sum() - 3, 1e-6, 100) for e in excess]
    W = directed(np.exp(-excess / np.array(scales)[:, None]))
    assert_allclose(affinity(NEIGHBOURS, "fuzzy").toarray(), W + W.T - W * W.T, atol=2e-3)


def test_heat_connectivity_and_lengths_take_the_larger_direction():
    for found, weights in [
        (affinity(NEIGHBOURS, "heat"), np.exp(-(DISTANCES**2) / np.mean(DISTANCES**2))),
        (affinity(NEIGHBOURS, "connectivity"), 1),
        (edge_lengths(NEIGHBOURS), DISTANCES),
    ]:
        assert_allclose(found.toarray(), np.maximum(directed(weights), directed(weights).T))


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_row_among_its_copies_keeps_its_other_edges(kernel):
    distances = DISTANCES.copy()
    distances[0, :6] = 0
    W = affinity(Neighbours(INDICES, distances), kernel).toarray()
    assert np.isfinite(W).all()
    assert (W[0, INDICES[0]] > 0).all()
