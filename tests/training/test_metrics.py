import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr
from sklearn import manifold
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from eigenmap import InputError
from eigenmap_training import metrics

METRICS = ["euclidean", "cosine"]
MAP_SCORES = [
    metrics.neighbours_kept,
    metrics.trustworthiness,
    metrics.continuity,
    metrics.distance_rank,
]


def shadow(count=200):
    """Rows, and a map of them that is neither perfect nor random."""
    rows = np.random.default_rng(0).normal(size=(count, 6)) * [4, 2, 1, 1, 1, 1] + 1
    return rows, rows[:, :2] + rows[:, 2:4]


def blobs(centres, size=60, seed=0):
    noise = np.random.default_rng(seed).normal(size=(len(centres) * size, 2))
    return np.repeat(np.array(centres, float), size, axis=0) + noise


def dense_laplacian(points, k, metric="euclidean"):
    """D - W and D for the `laplace` kernel, straight from the formula."""
    W = np.zeros((len(points),) * 2)
    for i, distances in enumerate(cdist(points, points, metric)):
        near = distances.argsort()[1 : k + 1]
        W[i, near] = np.exp((distances[near].min() - distances[near]) / np.median(distances[near]))
    W = (W + W.T) / 2
    return np.diag(W.sum(1)) - W, np.diag(W.sum(1))


@pytest.mark.parametrize("metric", METRICS)
def test_neighbours_kept_is_the_overlap_of_scikit_learns_neighbours(metric):
    rows, places = shadow(1200)
    true = NearestNeighbors(n_neighbors=15, metric=metric).fit(rows).kneighbors()[1]
    drawn = NearestNeighbors(n_neighbors=15).fit(places).kneighbors()[1]
    overlap = np.mean([len(set(a) & set(b)) for a, b in zip(true, drawn, strict=True)]) / 15
    assert metrics.neighbours_kept(rows, places, metric=metric) == pytest.approx(overlap)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("k", [1, 15, 99])
def test_trustworthiness_is_scikit_learns(metric, k):
    rows, places = shadow()
    wanted = manifold.trustworthiness(rows, places, n_neighbors=k, metric=metric)
    found = metrics.trustworthiness(rows, places, n_neighbors=k, metric=metric)
    assert found == pytest.approx(wanted)


def test_rows_with_no_column_in_common_do_not_make_a_random_map_trustworthy():
    rows = sp.random_array((400, 2000), density=0.007, rng=0)
    places = np.random.default_rng(1).random((400, 2))
    assert metrics.trustworthiness(rows, places, metric="cosine") == pytest.approx(0.5, abs=0.03)


def test_continuity_is_scikit_learns_trustworthiness_the_other_way_round():
    rows, places = shadow()
    wanted = manifold.trustworthiness(places, rows, n_neighbors=15)
    assert metrics.continuity(rows, places) == pytest.approx(wanted)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("count", "tolerance"), [(200, 1e-9), (1300, 3e-3)])
def test_distance_rank_is_scipys_over_all_pairs(metric, count, tolerance):
    rows, places = shadow(count)
    wanted = spearmanr(pdist(rows, metric), pdist(places))[0]
    found = metrics.distance_rank(rows, places, metric=metric)
    assert found == pytest.approx(wanted, abs=tolerance)


def test_knn_accuracy_is_scikit_learns_leaving_one_out():
    rows, places = shadow(80)
    labels = np.array(list("abc"))[np.digitize(rows[:, 0], [-1, 3])]
    wanted = cross_val_score(KNeighborsClassifier(5), places, labels, cv=LeaveOneOut()).mean()
    assert metrics.knn_accuracy(places, labels) == pytest.approx(wanted)


def test_knn_accuracy_from_known_rows_is_scikit_learns():
    rows, places = shadow(400)
    labels = np.digitize(rows[:, 0], [-3, -1, 1, 3])
    known, new = (places[:300], labels[:300]), (places[300:], labels[300:])
    wanted = KNeighborsClassifier(5).fit(*known).score(*new)
    assert metrics.knn_accuracy(*new, known=known) == pytest.approx(wanted)


def test_the_grassmann_score_is_the_principal_angles_of_dense_solves():
    rows, places = shadow()
    planes = [np.linalg.eigh(dense_laplacian(side, 50)[0])[1][:, :2] for side in (rows, places)]
    wanted = (np.sin(scipy.linalg.subspace_angles(*planes)) ** 2).sum()
    assert metrics.grassmann_score(rows, places).value == pytest.approx(wanted)


def test_the_grassmann_score_of_two_pieces_says_whether_they_are_the_same_two():
    rows = blobs([[0, 0], [0, 0], [99, 0], [99, 0]])
    crossed = blobs([[0, 0], [99, 0], [0, 0], [99, 0]])
    assert metrics.grassmann_score(rows, -rows).value == pytest.approx(0, abs=1e-9)
    assert metrics.grassmann_score(rows, crossed).value == pytest.approx(1)


def test_the_grassmann_score_of_three_pieces_is_reported_as_ill_defined():
    joined, apart = blobs([[0, 0], [1, 0], [2, 0]]), blobs([[0, 0], [99, 0], [0, 99]])
    assert metrics.grassmann_score(joined, apart) == metrics.GrassmannScore(None, 1, 3)
    assert metrics.grassmann_score(apart, joined) == metrics.GrassmannScore(None, 3, 1)


@pytest.mark.parametrize("metric", METRICS)
def test_sin2_is_that_of_the_angle_by_which_exact_vectors_were_turned(metric):
    rows, _ = shadow()
    exact = scipy.linalg.eigh(*dense_laplacian(rows, 15, metric))[1][:, 1:4]
    exact /= np.linalg.norm(exact, axis=0)
    aside = scipy.linalg.null_space(exact.T)[:, :3]
    angles = np.array([0, 0.3, 1.2])
    turned = -7 * (np.cos(angles) * exact + np.sin(angles) * aside)
    found = metrics.eigenvector_sin2(rows, turned, metric=metric)
    assert found == pytest.approx(np.sin(angles) ** 2, abs=1e-8)


def test_sin2_holds_on_a_graph_too_large_for_the_dense_solver():
    rows, _ = shadow(1100)
    exact = scipy.linalg.eigh(*dense_laplacian(rows, 15), subset_by_index=(1, 3))[1]
    assert metrics.eigenvector_sin2(rows, exact).max() < 1e-4


@pytest.mark.parametrize("laplacian", ["random_walk", "symmetric", "unnormalized"])
def test_sin2_accepts_any_basis_for_the_pieces_of_a_graph(laplacian):
    rows = blobs([[0, 0], [99, 0], [0, 99]])
    basis = np.repeat([[1.0, 2.0], [-3.0, 1.0], [2.0, -3.0]], 60, axis=0)
    if laplacian == "symmetric":
        basis *= np.sqrt(dense_laplacian(rows, 15)[1].diagonal())[:, None]
    noise = np.random.default_rng(0).normal(size=basis.shape)
    assert metrics.eigenvector_sin2(rows, basis, laplacian=laplacian).max() < 1e-9
    assert metrics.eigenvector_sin2(rows, noise, laplacian=laplacian).min() > 0.9


@pytest.mark.parametrize("score", MAP_SCORES)
class TestEveryMapScore:
    def test_is_1_for_a_true_map_and_falls_for_a_shuffled_one(self, score):
        _, places = shadow()
        assert score(places + 1e9, 3 * places[:, ::-1]) == pytest.approx(1, abs=1e-6)
        assert score(places, np.random.default_rng(0).permutation(places)) < 0.6

    def test_does_not_mind_copies_of_a_row(self, score):
        places = np.tile(np.random.default_rng(0).integers(1000, size=(8, 2)), (30, 1))
        assert score(places, 2 * places) == pytest.approx(1)

    @pytest.mark.parametrize("metric", METRICS)
    def test_is_the_same_for_sparse_rows(self, score, metric):
        rows, places = shadow()
        found = score(sp.coo_array(rows), places, metric=metric)
        assert found == pytest.approx(score(rows, places, metric=metric))

    def test_samples_a_million_rows_in_step_with_their_places(self, score):
        places = np.random.default_rng(0).random((10**6, 2))
        assert score(places, places, max_rows=300) == pytest.approx(1)

    def test_draws_its_sample_from_the_seed(self, score):
        a, b, c = (score(*shadow(), max_rows=99, random_state=seed) for seed in (1, 1, 2))
        assert a == b != c


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda X, Y: metrics.continuity(X, Y[1:]), "rows has 200 and places has 199"),
        (lambda X, Y: metrics.continuity(X[:2], Y[:2]), "at least 3 rows"),
        (lambda X, Y: metrics.continuity(X, Y, n_neighbors=100), "from 1 to 99 for 200 rows"),
        (lambda X, Y: metrics.continuity(X, Y * np.nan), "places must be a table of finite"),
        (lambda X, Y: metrics.distance_rank(X, Y, metric="l1"), "'euclidean' or 'cosine'"),
        (lambda X, Y: metrics.distance_rank(X, Y, max_rows=0), "max_rows must be"),
        (lambda X, Y: metrics.eigenvector_sin2(X, Y, kernel="hot"), "kernel must be one of"),
        (lambda X, Y: metrics.eigenvector_sin2(X[:5], X[:5], n_neighbors=2), "only 4 modes"),
        (lambda X, Y: metrics.knn_accuracy(Y, Y), "one label a row"),
        (lambda X, Y: metrics.knn_accuracy(Y, Y[:, 0], known=(X, X[:, 0])), "have 6 columns"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(*shadow())
