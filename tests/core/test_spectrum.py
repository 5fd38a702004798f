import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from eigenmap.spectrum import LAPLACIANS, eigenpairs
from tests.graphs import FIVE_NODE_FIEDLER, FIVE_NODES, ring


def random_graph(count, seed=0):
    weights = np.triu(np.random.default_rng(seed).random((count, count)) ** 8, 1)
    return sp.csr_array(weights + weights.T)


def test_the_five_node_graph_has_its_textbook_fiedler_pair():
    spectrum = eigenpairs(sp.csr_array(FIVE_NODES), 1, "unnormalized")
    unit = spectrum.vectors[:, 0] / np.sqrt(5)
    assert spectrum.values[0] == pytest.approx(0.1488, abs=1e-4)
    assert_allclose(unit * np.sign(unit[0]), FIVE_NODE_FIEDLER, atol=0.01)


def test_a_ring_has_the_eigenvalues_of_its_closed_form():
    waves = np.array([1, 1, 2, 2, 3, 3])
    assert_allclose(eigenpairs(ring(40), 6).values, 1 - np.cos(2 * np.pi * waves / 40))


@pytest.mark.parametrize("laplacian", LAPLACIANS)
def test_each_laplacian_solves_its_own_equation(laplacian):
    W = random_graph(30)
    degree = W.sum(axis=1)
    L = np.diag(degree) - W.toarray()
    L /= {
        "unnormalized": 1,
        "random_walk": degree[:, None],
        "symmetric": np.sqrt(np.outer(degree, degree)),
    }[laplacian]
    spectrum = eigenpairs(W, 5, laplacian)
    assert_allclose(spectrum.values, np.sort(scipy.linalg.eigvals(L).real)[1:6])
    assert_allclose(L @ spectrum.vectors, spectrum.vectors * spectrum.values, atol=1e-9)
    weights = degree if laplacian == "random_walk" else None
    assert_allclose(np.average(spectrum.vectors**2, 0, weights), 1)


@pytest.mark.parametrize("t", [1, 2, 5])
def test_diffusion_coordinates_give_the_distances_between_walks(t):
    W = random_graph(12)
    degree = W.sum(axis=1)
    walks = np.linalg.matrix_power(W.toarray() / degree[:, None], t)
    spectrum = eigenpairs(W, 11)
    coordinates = (1 - spectrum.values) ** t * spectrum.vectors
    assert_allclose(pdist(coordinates), pdist(walks / np.sqrt(degree / degree.sum())))


def test_signs_do_not_depend_on_the_order_of_the_rows():
    W, order = random_graph(30), np.random.default_rng(1).permutation(30)
    shuffled = eigenpairs(W[order][:, order], 4).vectors
    assert_allclose(shuffled, eigenpairs(W, 4).vectors[order], atol=1e-8)


def test_connected_components_give_exact_zeros_and_are_told_apart_largest_first():
    W = sp.block_diag([ring(10), ring(30), ring(20)], format="csr")
    spectrum = eigenpairs(sp.csr_array(W), 3)
    small, large, middle = spectrum.vectors[[0, 10, 40]]
    assert spectrum.n_connected_components == 3
    assert spectrum.values.tolist() == [0, 0, pytest.approx(1 - np.cos(2 * np.pi / 30))]
    assert small[0] == middle[0] != large[0]
    assert large[1] == 0 > small[1] * middle[1]
