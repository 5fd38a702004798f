import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist, pdist
from sklearn import manifold
from sklearn.datasets import make_swiss_roll

from eigenmap.errors import InputError
from eigenmap_training import FitNote, Isomap
from eigenmap_training.layout.isomap import classical_scaling

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")

ROLL = make_swiss_roll(1000, random_state=0)[0]
TRAIN, NEW = ROLL[:800], ROLL[800:]


def quick(**settings):
    """Nothing in Isomap's own layout iterates, so the networks can be left rough."""
    return Isomap(max_iter=2, **settings)


def assert_same_map(found, expected, tolerance=0.01):
    """In the same units, and along the same axes up to their signs."""
    signs = np.sign((found * expected).sum(0))
    assert np.linalg.norm(found * signs - expected) < tolerance * np.linalg.norm(expected)


@pytest.fixture(scope="module")
def sklearn_isomap():
    return manifold.Isomap(n_neighbors=8).fit(TRAIN)


def test_the_swiss_roll_unrolls_as_in_scikit_learn_old_rows_and_new(sklearn_isomap):
    fitted = Isomap(n_neighbors=8).fit(TRAIN)
    assert_same_map(fitted.embedding_, sklearn_isomap.embedding_)
    assert procrustes(sklearn_isomap.transform(NEW), fitted.transform(NEW))[2] < 0.01
    along, flat = (
        sklearn_isomap.dist_matrix_,
        cdist(sklearn_isomap.embedding_, sklearn_isomap.embedding_),
    )
    expected = 1 - np.corrcoef(along.flat, flat.flat)[0, 1] ** 2
    assert fitted.residual_variance_ == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e7, 0), (1, 1000)])
def test_the_map_is_in_the_units_of_the_rows(sklearn_isomap, factor, shift):
    found = quick(n_neighbors=8).fit_transform(TRAIN * factor + shift)
    assert_same_map(found, sklearn_isomap.embedding_ * factor)


def test_a_radius_gives_scikit_learns_ball_graph():
    expected = manifold.Isomap(n_neighbors=None, radius=4).fit_transform(TRAIN)
    assert_same_map(quick(radius=4e-6).fit_transform(TRAIN * 1e-6), expected * 1e-6)


def test_cosine_distances_add_up_as_in_scikit_learn(digits):
    rows = digits[0][:300]
    expected = manifold.Isomap(n_neighbors=15, metric="cosine").fit_transform(rows)
    assert_same_map(quick(metric="cosine").fit_transform(rows), expected, 0.02)


def test_a_few_landmarks_give_nearly_the_map_of_all_rows(sklearn_isomap):
    found = quick(n_neighbors=8, n_landmarks=40).fit_transform(TRAIN)
    assert 1e-5 < procrustes(sklearn_isomap.embedding_, found)[2] < 0.01


def test_landmarks_recover_flat_distances_exactly_and_leave_spare_axes_empty():
    points, landmarks = np.random.default_rng(0).normal(size=(50, 3)), np.arange(8)
    Y = classical_scaling(cdist(points[landmarks], points), landmarks, 5, np.random.default_rng(0))
    np.testing.assert_allclose(pdist(Y), pdist(points), atol=1e-8)
    assert not Y[:, 3:].any()


def test_components_are_bridged_where_they_come_closest():
    """Two arms at a right angle, with a gap at the corner, straighten into one line."""
    steps = np.linspace(0, 10, 41)
    rows = np.vstack([np.c_[3 + steps, 0 * steps][::-1], np.c_[0 * steps, 4 + steps]])
    with pytest.warns(FitNote, match="2 connected components, so they were bridged"):
        line = quick(n_components=1, n_neighbors=4).fit_transform(rows)[:, 0]
    np.testing.assert_allclose(np.abs(line - line[0]), np.r_[steps, 15 + steps], atol=0.05)


@pytest.mark.filterwarnings("ignore:The number of connected components", "ignore:Changing the spar")
def test_a_few_components_are_bridged_as_in_scikit_learn():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 3)) + np.repeat(rng.normal(0, 20, (5, 3)), 40, axis=0)
    assert_same_map(
        quick().fit_transform(rows), manifold.Isomap(n_neighbors=15).fit_transform(rows)
    )


def test_components_beyond_the_largest_are_bridged_too():
    rows = np.r_[np.linspace(0, 1, 30), 2 + np.arange(40)][:, None]
    line = quick(n_components=1, radius=0.1).fit_transform(rows)
    assert abs(np.corrcoef(line.T, rows.T)[0, 1]) > 0.9


def test_a_graph_gives_the_edges_and_the_rows_their_lengths():
    """A chain round a circle opens it into a line as long as its arc."""
    angle = np.linspace(0, 6.2, 100)
    chain = sp.diags_array(np.linspace(1, 9, 99), offsets=1)
    line = quick(n_components=1).fit_transform(np.c_[np.cos(angle), np.sin(angle)], graph=chain)
    np.testing.assert_allclose(np.abs(line - line[0])[:, 0], angle, atol=0.02)


def test_too_few_landmarks_or_too_many_are_refused(monkeypatch):
    with pytest.raises(InputError, match="cannot span 10 dimensions"):
        quick(n_components=10, n_landmarks=10).fit(TRAIN)
    monkeypatch.setattr("eigenmap_training.layout.isomap._MAX_PATHS", 80_000)
    with pytest.raises(InputError, match="set n_landmarks to 100 or fewer"):
        quick(n_landmarks=101).fit(TRAIN)
