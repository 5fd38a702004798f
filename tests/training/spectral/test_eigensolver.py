import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from eigenmap.spectrum import eigenpairs, solve_lanczos
from eigenmap_training.spectral import eigensolver
from eigenmap_training.spectral.multigrid import solve_multigrid
from tests.graphs import laplace_graph, sin2, strip


@pytest.mark.parametrize("solver", [solve_lanczos, solve_multigrid])
@pytest.mark.parametrize("laplacian", ["random_walk", "unnormalized"])
@pytest.mark.parametrize("n_components", [1, 3])
def test_the_sparse_solvers_agree_with_the_dense_one(solver, laplacian, n_components):
    graphs = [laplace_graph(strip(900 // (1 + 2 * i), i), 10) for i in range(n_components)]
    W = sp.csr_array(sp.block_diag([sp.csr_array(graph) for graph in graphs]))
    found, true = eigenpairs(W, 6, laplacian, solver), eigenpairs(W, 6, laplacian)
    assert_allclose(found.values, true.values, rtol=0.01)
    assert sin2(found.vectors, true.vectors).max() < 0.01


def test_a_long_path_has_the_eigenvalues_of_its_closed_form():
    W = sp.diags_array([np.ones(4999)] * 2, offsets=[-1, 1]).tocsr()
    found = eigenpairs(W, 4, "unnormalized", eigensolver.solve).values
    assert_allclose(found, 2 - 2 * np.cos(np.pi * np.arange(1, 5) / 5000), rtol=0.01)
