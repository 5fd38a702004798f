import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.spatial import procrustes

from eigenmap_training import NUMAP
from eigenmap_training.layout import device_forces, numap, tsne
from eigenmap_training.layout.anchor import AnchorPenalty
from eigenmap_training.layout.device_forces import DeviceForces
from eigenmap_training.layout.forces import Forces
from eigenmap_training.layout.gradient_descent import GradientDescent
from eigenmap_training.layout.spaces import CurvedSpace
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


@pytest.mark.parametrize(
    ("dimensions", "b", "max_sources"), [(2, 1.2, 700), (2, 1.0, 100), (2, 1.6, 100), (3, 1.2, 350)]
)
def test_the_device_forces_are_the_gradient_too(dimensions, b, max_sources, monkeypatch):
    """With more than `max_sources` points, a plane uses the FFT and other spaces a sample."""
    monkeypatch.setattr(device_forces, "_MAX_SOURCES", max_sources)
    Y = np.random.default_rng(0).normal(0, 8, (700, dimensions)).astype(np.float32)
    P = laplace_graph(Y + np.random.default_rng(1).normal(size=Y.shape), 8)
    forces = DeviceForces(sp.csr_array(P), b, torch.device("cpu"))
    found = np.mean([np.array(forces(torch.from_numpy(Y), step)) for step in (0, 1)], axis=0)
    for force, true in zip(found, autograd_forces(P, Y, b), strict=True):
        assert np.linalg.norm(force - true) < 0.02 * np.linalg.norm(true)


@pytest.mark.parametrize("n", [500, 5000])
def test_a_step_on_the_device_reads_nothing_back(n):
    """A tensor on the meta device has no values, so any transfer to the host would raise."""
    meta = torch.device("meta")
    Y, forces = (
        torch.empty(n, 2, device=meta),
        DeviceForces(sp.eye_array(n, k=1).tocsr(), 1.2, meta),
    )
    attraction, repulsion = forces(Y)
    penalty = AnchorPenalty(np.zeros((n, 2), np.float32), 0.1).to(meta)(Y, repulsion)
    GradientDescent(Y).step(attraction + penalty - repulsion)
    assert CurvedSpace(2).project(Y).device == meta


@pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")
def test_the_device_layout_gives_the_map_that_barnes_hut_gives(digits, monkeypatch):
    expected = NUMAP().fit_transform(digits[0][:300])
    monkeypatch.setattr(numap, "_BARNES_HUT_DEVICES", ())
    monkeypatch.delattr(tsne, "Forces")
    assert procrustes(expected, NUMAP().fit_transform(digits[0][:300]))[2] < 0.02
