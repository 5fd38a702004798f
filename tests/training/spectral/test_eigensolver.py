import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from eigenmap.spectrum import eigenpairs, solve_lanczos
from eigenmap_training.spectral import eigensolver
from tests.graphs import laplace_graph, sin2, strip


@pytest.fixture(params=["filters", "multigrid", "reordered"])
def solve(request, monkeypatch):
    if request.param == "multigrid":
        pytest.importorskip("pyamg")
        monkeypatch.setattr(eigensolver, "_MULTIGRID_DEGREE", 0)
    elif request.param == "reordered":
        monkeypatch.setattr(eigensolver, "_MIN_REORDERED_ROWS", 0)
    else:
        monkeypatch.setattr(eigensolver, "find_spec", lambda name: None)
        monkeypatch.delattr(eigensolver, "Multigrid")
    return eigensolver.solve


@pytest.mark.parametrize("laplacian", ["random_walk", "unnormalized"])
@pytest.mark.parametrize("n_components", [1, 3])
def test_the_sparse_solvers_agree_with_lapack(solve, laplacian, n_components):
    graphs = [laplace_graph(strip(600 // (1 + 2 * i), i), 10) for i in range(n_components)]
    W = sp.csr_array(sp.block_diag([sp.csr_array(graph) for graph in graphs]))
    true = eigenpairs(W, 6, laplacian)
    for solver in (solve, solve_lanczos):
        found = eigenpairs(W, 6, laplacian, solver)
        assert_allclose(found.values, true.values, rtol=0.003)
        assert sin2(found.vectors, true.vectors).max() < 0.01


@pytest.mark.parametrize("weight", [1, 1e45])
def test_a_long_path_has_the_eigenvalues_of_its_closed_form(solve, weight):
    W = sp.diags_array([np.full(2999, float(weight))] * 2, offsets=[-1, 1]).tocsr()
    found = eigenpairs(W, 4, "unnormalized", solve).values
    assert_allclose(found / weight, 2 - 2 * np.cos(np.pi * np.arange(1, 5) / 3000), rtol=0.01)


@pytest.mark.parametrize("n_groups", [3, 30])
def test_barely_connected_groups_keep_their_tiny_eigenvalues(solve, n_groups):
    size = 600 // n_groups
    W = sp.block_diag([1 - np.eye(size)] * n_groups).toarray()
    ends = size * np.arange(1, n_groups)
    W[ends, ends - 1] = W[ends - 1, ends] = 1e-4
    found, true = eigenpairs(sp.csr_array(W), 4, solve=solve), eigenpairs(sp.csr_array(W), 4)
    assert_allclose(found.values, true.values, rtol=0.01)


def test_a_graph_without_structure_has_the_eigenvalues_of_a_dense_solve(solve):
    W = sp.csr_array(laplace_graph(np.random.default_rng(0).normal(size=(700, 100)), 20))
    for laplacian in ("random_walk", "unnormalized"):
        found, true = eigenpairs(W, 10, laplacian, solve), eigenpairs(W, 10, laplacian)
        assert_allclose(found.values, true.values, rtol=0.003)
