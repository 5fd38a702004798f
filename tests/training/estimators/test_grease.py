import numpy as np
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

import eigenmap
from eigenmap_training import FitNote, GrEASE
from eigenmap_training.spectral.network import SpectralNetwork
from tests.graphs import (
    FIVE_NODE_FIEDLER,
    FIVE_NODES,
    laplace_graph,
    sin2,
    strip,
    strip_modes,
    walk_spectrum,
)

SOLVERS = ["graph", "minibatch"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_five_node_graph_has_its_textbook_fiedler_pair(solver):
    grease = GrEASE(1, laplacian="unnormalized", solver=solver, max_iter=100)
    unit = grease.fit(np.eye(5), graph=FIVE_NODES).fiedler_vector_ / np.sqrt(5)
    assert grease.fiedler_value_ == pytest.approx(0.1488, abs=2e-4)
    assert_allclose(unit * np.sign(unit[0]), FIVE_NODE_FIEDLER, atol=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_the_spectrum_is_that_of_a_dense_solve(solver, metric):
    rows = np.column_stack([strip(500) - [3.5, 0.5], np.full(500, 6)])
    W = laplace_graph(rows, 20, metric)
    values, vectors = walk_spectrum(W, 3)
    grease = GrEASE(3, solver=solver, metric=metric, max_iter=150).fit(rows)
    assert_allclose(grease.eigenvalues_, values, rtol=0.02)
    assert sin2(grease.embedding_, vectors).max() < 0.02
    assert_allclose(np.average(grease.embedding_**2, 0, W.sum(1)), 1, rtol=1e-3)


def errors_from_batches():
    grease = GrEASE(3, solver="minibatch", batch_size=1000, max_iter=120).fit(strip(3000))
    return sin2(grease.transform(strip(500, 1)), strip_modes(strip(500, 1), 3)), grease


def test_batches_give_each_eigenfunction_and_about_the_whole_graphs_eigenvalues():
    errors, grease = errors_from_batches()
    assert errors.max() < 0.05
    true = GrEASE(3, max_iter=1).fit(strip(3000)).eigenvalues_
    assert_allclose(grease.eigenvalues_, true, rtol=0.12)


def test_without_separation_batches_give_mixtures(monkeypatch):
    def truncate(network, *_):
        network.mlp.fold_affine(torch.eye(6, 3))

    monkeypatch.setattr(SpectralNetwork, "separate", truncate)
    assert errors_from_batches()[0].max() > 0.3


@pytest.mark.parametrize("solver", SOLVERS)
def test_connected_components_get_a_fiedler_value_of_0_and_a_contrast_each(solver):
    component = np.repeat([0, 1, 2], [200, 120, 60])
    rows = np.random.default_rng(0).normal(size=(380, 5)) + 30 * np.eye(5)[component]
    with pytest.warns(FitNote, match="has 3 connected components"):
        grease = GrEASE(4, solver=solver, max_iter=100).fit(rows)
    assert grease.eigenvalues_[1] == grease.fiedler_value_ == 0 < grease.eigenvalues_[2]
    assert abs(np.corrcoef(grease.fiedler_vector_, component == 0)[0, 1]) > 0.99


@pytest.mark.parametrize("solver", SOLVERS)
def test_fifty_modes_fit(solver, digits):
    rows = digits[0][:500] + np.random.default_rng(0).normal(0, 0.01, (500, 64))
    grease = GrEASE(50, solver=solver, max_iter=40).fit(rows)
    assert np.isfinite(grease.embedding_).all()
    assert_allclose(grease.eigenvalues_, walk_spectrum(laplace_graph(rows, 20), 50)[0], rtol=0.25)


def test_another_seed_gives_the_same_signs(digits):
    first, second = (GrEASE(3, max_iter=60, random_state=s).fit(digits[0]) for s in (0, 1))
    assert ((first.embedding_ * second.embedding_).mean(0) > 0.9).all()


@pytest.mark.parametrize("laplacian", ["symmetric", "unnormalized"])
def test_only_a_random_walk_has_diffusion_coordinates(laplacian, tmp_path):
    folder = GrEASE(2, laplacian=laplacian, max_iter=2).fit(strip(100)).save(tmp_path)
    assert eigenmap.load(folder).outputs == ["spectral", "fiedler", "novelty", "novel"]


def test_alpha_1_undoes_uneven_sampling():
    steps = np.linspace(0, 2 * np.pi, 600, endpoint=False)
    angle = steps + 0.7 * np.sin(steps)
    circle = np.column_stack([np.cos(angle), np.sin(angle)])

    def error(alpha):
        grease = GrEASE(2, kernel="heat", radius=0.5, bandwidth=0.02, alpha=alpha, max_iter=150)
        return np.sum(np.sin(subspace_angles(grease.fit_transform(circle), circle)) ** 2)

    assert error(1) < 0.002
    assert error(0) > 0.05


@pytest.mark.parametrize("unit", [1, 1e-8])
@pytest.mark.parametrize("kernel", ["heat", "connectivity", "laplace"])
def test_a_radius_and_a_bandwidth_are_in_the_users_units(kernel, unit):
    rows = strip(200).astype(float)
    d = np.linalg.norm(rows[:, None] - rows, axis=2)
    d[(d > 0.8) | (d == 0)] = np.nan
    laplace = np.exp((np.nanmin(d, 1)[:, None] - d) / np.nanmedian(d, 1)[:, None])
    W = {"heat": np.exp(-(d**2) / 0.3), "connectivity": d * 0 + 1, "laplace": laplace + laplace.T}
    bandwidth = 0.3 * unit**2 if kernel == "heat" else None
    grease = GrEASE(4, kernel=kernel, radius=0.8 * unit, bandwidth=bandwidth, max_iter=1)
    true = walk_spectrum(np.nan_to_num(W[kernel]), 4)[0]
    assert_allclose(grease.fit(rows * unit).eigenvalues_, true, rtol=1e-3)


@pytest.mark.parametrize(
    ("settings", "graph", "message"),
    [
        ({}, np.ones((4, 4)), r"shape \[5, 5\]"),
        ({}, -FIVE_NODES, "0 or more"),
        ({}, sp.eye_array(5), "no edge"),
        ({"radius": 1.0}, FIVE_NODES, "cannot go with graph"),
        ({"radius": 0.1}, None, "no two rows are within radius"),
        ({"radius": 2.0, "kernel": "fuzzy"}, None, "not a radius"),
        ({"bandwidth": 1.0}, None, "belongs to kernel='heat'"),
        ({"n_neighbors": 1}, None, "n_neighbors must be a whole number from 2"),
        ({"metric": "chebyshev"}, None, "one of 'euclidean', 'cosine'"),
        ({"device": "cuda:99"}, None, "no such GPU"),
    ],
)
def test_invalid_settings_are_refused_with_the_reason(settings, graph, message):
    with pytest.raises(eigenmap.InputError, match=message):
        GrEASE(2, **settings).fit(np.eye(5), graph=graph)
