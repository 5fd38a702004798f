import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.csgraph import laplacian
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph

import eigenmap
from eigenmap.errors import InputError
from eigenmap.spectrum import eigenpairs
from eigenmap_training import FitNote, MultiScale
from eigenmap_training.layout.multiscale import (
    MultiScaleLayout,
    cross_entropy_gradient,
    mode_schedule,
    reconstruction_errors,
    spectral_response,
)
from eigenmap_training.runtime.progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


@pytest.fixture(scope="module")
def graph(digits):
    W = sp.csr_array(kneighbors_graph(digits[0][:200], 15))
    return (W + W.T) / 2


@pytest.fixture(scope="module")
def modes(graph):
    """All of the symmetric Laplacian's, by SciPy, with mean square 1."""
    return np.linalg.eigh(laplacian(graph.toarray(), normed=True))[1][:, 1:] * 200**0.5


@pytest.fixture(scope="module")
def stages(graph):
    layout, spectrum = MultiScaleLayout(2, 4, 20, "log", 0.1), eigenpairs(graph, 20, "symmetric")
    return layout.optimize_stages(graph, spectrum, [2, 6, 20], np.random.default_rng(0), Progress())


@pytest.fixture(scope="module")
def served(digits, tmp_path_factory):
    fitted = MultiScale(n_stages=4, max_modes=30).fit(digits[0][:600])
    return fitted, eigenmap.load(fitted.save(tmp_path_factory.mktemp("multiscale")))


@pytest.mark.parametrize(
    ("arguments", "sizes"),
    [
        ((2, 32, 5, "log"), [2, 4, 8, 16, 32]),
        ((2, 40, 4, "equal"), [10, 20, 30, 40]),
        ((2, 40, 1, "log"), [40]),
        ((2, 4, 9, "log"), [2, 3, 4]),
        ((2, 1, 9, "equal"), []),
    ],
)
def test_the_modes_grow_as_asked(arguments, sizes):
    assert mode_schedule(*arguments) == sizes


@pytest.mark.parametrize("spacing", ["log", "equal"])
def test_every_stage_adds_modes_for_any_schedule(spacing):
    for first in (1, 2, 7):
        for last in range(first, 50):
            for count in range(1, last - first + 2):
                sizes = mode_schedule(first, last, count, spacing)
                assert (len(sizes), sizes[-1]) == (count, last)
                assert (np.diff([first - 1, *sizes]) > 0).all()


def test_the_gradient_is_that_of_umaps_loss(graph):
    Y = np.random.default_rng(0).normal(0, 3, (200, 2)).astype(np.float32)
    b, degree, y = 0.9, graph.sum() / 200, torch.tensor(Y, dtype=float, requires_grad=True)
    with torch.enable_grad():
        q = 1 / (1 + ((y[:, None] - y).square().sum(2) + 1e-3) ** b)
        loss = -(torch.tensor(graph.toarray()) * q.log() + 5 * degree / 200 * (1 - q).log()).sum()
        expected = torch.autograd.grad(loss, y)[0].numpy() / (4 * b * degree)
    found = cross_entropy_gradient(graph, b)(Y)
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def test_a_stage_uses_its_own_modes_and_no_others(stages, modes):
    for Y, (before, size) in zip(
        stages.swapaxes(0, 1), [(0, 2), (2, 6), (6, 20), (20, 199)], strict=True
    ):
        P = modes.T @ Y / 200
        assert np.linalg.norm(P[size:]) < 1e-4 * np.linalg.norm(P)
        assert np.linalg.norm(P[before:size]) > 0.03 * np.linalg.norm(P)


def test_the_response_is_the_length_of_each_modes_coefficients(graph, stages, modes):
    P = np.linalg.lstsq(modes, stages[:, -1])[0]
    found = spectral_response(eigenpairs(graph, 20, "symmetric"), stages[:, -1])
    np.testing.assert_allclose(found, np.linalg.norm(P[:20], axis=1), atol=1e-5)


def test_the_error_is_the_distance_to_the_last_stage_over_its_size(stages):
    last = stages[:, -1]
    made_up = np.stack([0 * last, -last, 0.75 * last, last], axis=1)
    np.testing.assert_allclose(reconstruction_errors(made_up), [1, 2, 0.25, 0], atol=1e-6)


def test_the_served_stages_run_from_coarse_to_the_map(served, digits):
    (fitted, model), rows = served, digits[0][:600]
    outputs = model.embed(rows, ["map", "stages"])
    np.testing.assert_array_equal(outputs["stages"][:, -1], outputs["map"])
    faithful = [trustworthiness(rows, Y) for Y in outputs["stages"].swapaxes(0, 1)]
    assert faithful == sorted(faithful)
    assert fitted.stage_modes_ == model.manifest.details["stage_modes"] == [2, 8, 30, 599]
    errors = reconstruction_errors(outputs["stages"])
    np.testing.assert_allclose(fitted.reconstruction_error_, errors, atol=0.05)


def test_the_response_is_in_the_basis_of_the_spectral_output(served, digits):
    fitted, model = served
    outputs = model.embed(digits[0][:600], ["map", "spectral"])
    lengths = np.linalg.norm(outputs["spectral"].T @ outputs["map"] / 600, axis=1)
    np.testing.assert_allclose(fitted.spectral_response_[:10], lengths, atol=0.05 * lengths.max())


def test_new_rows_land_with_their_class_at_each_stage(served, digits):
    (rows, labels), model = digits, served[1]
    stages = model.embed(rows[:900], ["stages"])["stages"]
    coarse, _, middle, fine = (
        KNeighborsClassifier().fit(Y[:600], labels[:600]).score(Y[600:], labels[600:900])
        for Y in stages.swapaxes(0, 1)
    )
    assert 0.5 < coarse < min(middle, fine)
    assert fine > 0.9


def test_few_rows_get_fewer_stages_and_a_note(digits):
    with pytest.warns(FitNote, match="too few rows for 10 stages, so the map has 4"):
        assert MultiScale(max_iter=2).fit(digits[0][:6]).stage_modes_ == [2, 3, 4, 5]


def test_more_stages_than_modes_are_refused(digits):
    with pytest.raises(InputError, match="max_modes must be at least 10"):
        MultiScale(max_modes=9).fit(digits[0])
