import numpy as np
import pytest
import scipy.sparse as sp
import torch

from eigenmap_training.layout.forces import Forces
from tests.graphs import laplace_graph


def autograd_forces(P, Y, b):
    """KL(P, Q) is the sum of these two energies, up to a constant."""
    Y = torch.tensor(Y, dtype=torch.float64, requires_grad=True)
    q = 1 / (1 + ((Y[:, None] - Y).square().sum(2) + 1e-3) ** b)
    energies = [-(torch.tensor(P) * q.log()).sum(), -(q.sum() - q.trace()).log()]
    return [torch.autograd.grad(e, Y, retain_graph=True)[0].numpy() / (4 * b) for e in energies]


@pytest.mark.parametrize(("dimensions", "b"), [(1, 1.1), (2, 1.0), (2, 1.6), (3, 1.1), (6, 1.1)])
def test_the_forces_are_the_gradient_of_the_divergence(dimensions, b):
    Y = np.random.default_rng(0).normal(0, 4, (700, dimensions)).astype(np.float32)
    P = laplace_graph(Y + np.random.default_rng(1).normal(size=Y.shape), 8)
    P /= P.sum()
    forces = Forces(sp.csr_array(P), b)
    # In many dimensions each call draws a sample, and two successive calls cover all points.
    attraction, repulsion = np.mean([forces(Y, 0), forces(Y, 1)], axis=0)
    true_attraction, true_repulsion = autograd_forces(P, Y, b)
    assert np.linalg.norm(attraction - true_attraction) < 0.02 * np.linalg.norm(true_attraction)
    assert np.linalg.norm(repulsion - true_repulsion) < 0.1 * np.linalg.norm(true_repulsion)
