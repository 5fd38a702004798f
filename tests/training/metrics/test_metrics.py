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
from eigenmap_training.metrics.distances import spearman
from eigenmap_training.metrics.neighborhoods import neighbor_recall

METRICS = ["euclidean", "cosine"]
MAP_SCORES = [
    metrics.neighbours_kept,
    metrics.trustworthiness,
    metrics.continuity,
    metrics.distance_rank,
]


def projected(count=200):
    """Rows, and a lossy linear projection of them."""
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
def test_neighbours_kept_matches_the_overlap_of_scikit_learn_neighbors(metric):
    rows, embedding = projected(1200)
    true = NearestNeighbors(n_neighbors=15, metric=metric).fit(rows).kneighbors()[1]
    embedded = NearestNeighbors(n_neighbors=15).fit(embedding).kneighbors()[1]
    overlap = np.mean([len(set(a) & set(b)) for a, b in zip(true, embedded, strict=True)]) / 15
    assert metrics.neighbours_kept(rows, embedding, metric=metric) == pytest.approx(overlap)
    assert neighbor_recall(true, embedded) == pytest.approx(overlap)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("k", [1, 15, 99])
def test_trustworthiness_matches_scikit_learn(metric, k):
    rows, embedding = projected()
    wanted = manifold.trustworthiness(rows, embedding, n_neighbors=k, metric=metric)
    found = metrics.trustworthiness(rows, embedding, n_neighbors=k, metric=metric)
    assert found == pytest.approx(wanted)


def test_rows_with_no_column_in_common_do_not_make_a_random_map_trustworthy():
    rows = sp.random_array((400, 2000), density=0.007, rng=0)
    embedding = np.random.default_rng(1).random((400, 2))
    assert metrics.trustworthiness(rows, embedding, metric="cosine") == pytest.approx(0.5, abs=0.03)


def test_continuity_is_trustworthiness_with_the_spaces_exchanged():
    rows, embedding = projected()
    wanted = manifold.trustworthiness(embedding, rows, n_neighbors=15)
    assert metrics.continuity(rows, embedding) == pytest.approx(wanted)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("count", "tolerance"), [(200, 1e-9), (1100, 3e-3)])
def test_distance_rank_matches_scipy_over_all_pairs(metric, count, tolerance):
    rows, embedding = projected(count)
    wanted = spearmanr(pdist(rows, metric), pdist(embedding))[0]
    found = metrics.distance_rank(rows, embedding, metric=metric)
    assert found == pytest.approx(wanted, abs=tolerance)


def test_spearman_is_0_if_either_side_is_constant():
    ramp = np.arange(5.0)
    assert spearman(ramp, -(ramp**3)) == pytest.approx(-1)
    assert spearman(ramp, np.ones(5)) == spearman(np.ones(5), ramp) == 0


def test_knn_accuracy_matches_scikit_learn_with_leave_one_out():
    rows, embedding = projected(80)
    labels = np.array(list("abc"))[np.digitize(rows[:, 0], [-1, 3])]
    wanted = cross_val_score(KNeighborsClassifier(5), embedding, labels, cv=LeaveOneOut()).mean()
    assert metrics.knn_accuracy(embedding, labels) == pytest.approx(wanted)


def test_knn_accuracy_from_known_rows_matches_scikit_learn():
    rows, embedding = projected(400)
    labels = np.digitize(rows[:, 0], [-3, -1, 1, 3])
    known, new = (embedding[:300], labels[:300]), (embedding[300:], labels[300:])
    wanted = KNeighborsClassifier(5).fit(*known).score(*new)
    assert metrics.knn_accuracy(*new, known=known) == pytest.approx(wanted)


def test_the_grassmann_score_matches_the_principal_angles_of_dense_solves():
    rows, embedding = projected()
    planes = [np.linalg.eigh(dense_laplacian(side, 50)[0])[1][:, :2] for side in (rows, embedding)]
    wanted = (np.sin(scipy.linalg.subspace_angles(*planes)) ** 2).sum()
    assert metrics.grassmann_score(rows, embedding).value == pytest.approx(wanted)


def test_the_grassmann_score_compares_the_partitions_of_two_components():
    rows = blobs([[0, 0], [0, 0], [99, 0], [99, 0]])
    crossed = blobs([[0, 0], [99, 0], [0, 0], [99, 0]])
    assert metrics.grassmann_score(rows, -rows).value == pytest.approx(0, abs=1e-9)
    assert metrics.grassmann_score(rows, crossed).value == pytest.approx(1)


def test_the_grassmann_score_of_three_components_is_reported_as_ill_defined():
    joined, apart = blobs([[0, 0], [1, 0], [2, 0]]), blobs([[0, 0], [99, 0], [0, 99]])
    assert metrics.grassmann_score(joined, apart) == metrics.GrassmannScore(None, 1, 3)
    assert metrics.grassmann_score(apart, joined) == metrics.GrassmannScore(None, 3, 1)


@pytest.mark.parametrize("metric", METRICS)
def test_sin2_recovers_the_angle_of_a_known_rotation(metric):
    rows, _ = projected()
    exact = scipy.linalg.eigh(*dense_laplacian(rows, 15, metric))[1][:, 1:4]
    exact /= np.linalg.norm(exact, axis=0)
    orthogonal = scipy.linalg.null_space(exact.T)[:, :3]
    angles = np.array([0, 0.3, 1.2])
    rotated = -7 * (np.cos(angles) * exact + np.sin(angles) * orthogonal)
    found = metrics.eigenvector_sin2(rows, rotated, metric=metric)
    assert found == pytest.approx(np.sin(angles) ** 2, abs=1e-8)


def test_sin2_holds_on_a_graph_too_large_for_the_dense_solver():
    rows, _ = projected(1100)
    exact = scipy.linalg.eigh(*dense_laplacian(rows, 15), subset_by_index=(1, 3))[1]
    assert metrics.eigenvector_sin2(rows, exact).max() < 1e-4


@pytest.mark.parametrize("laplacian", ["random_walk", "symmetric", "unnormalized"])
def test_sin2_accepts_any_basis_of_the_null_space(laplacian):
    rows = blobs([[0, 0], [99, 0], [0, 99]])
    basis = np.repeat([[1.0, 2.0], [-3.0, 1.0], [2.0, -3.0]], 60, axis=0)
    if laplacian == "symmetric":
        basis *= np.sqrt(dense_laplacian(rows, 15)[1].diagonal())[:, None]
    noise = np.random.default_rng(0).normal(size=basis.shape)
    assert metrics.eigenvector_sin2(rows, basis, laplacian=laplacian).max() < 1e-9
    assert metrics.eigenvector_sin2(rows, noise, laplacian=laplacian).min() > 0.9


@pytest.mark.parametrize("score", MAP_SCORES)
class TestEveryMapScore:
    def test_is_1_for_an_isometry_and_falls_for_a_shuffled_one(self, score):
        _, embedding = projected()
        assert score(embedding + 1e9, 3 * embedding[:, ::-1]) == pytest.approx(1, abs=1e-6)
        assert score(embedding, np.random.default_rng(0).permutation(embedding)) < 0.6

    def test_is_unaffected_by_duplicate_rows(self, score):
        embedding = np.tile(np.random.default_rng(0).integers(1000, size=(8, 2)), (30, 1))
        assert score(embedding, 2 * embedding) == pytest.approx(1)

    @pytest.mark.parametrize("metric", METRICS)
    def test_is_the_same_for_sparse_rows(self, score, metric):
        rows, embedding = projected()
        found = score(sp.coo_array(rows), embedding, metric=metric)
        assert found == pytest.approx(score(rows, embedding, metric=metric))

    def test_samples_the_same_rows_from_input_and_embedding(self, score):
        embedding = np.random.default_rng(0).random((10**6, 2))
        assert score(embedding, embedding, max_rows=300) == pytest.approx(1)

    def test_draws_its_sample_from_the_seed(self, score):
        a, b, c = (score(*projected(), max_rows=99, random_state=seed) for seed in (1, 1, 2))
        assert a == b != c


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda X, Y: metrics.continuity(X, Y[1:]), "rows has 200 and places has 199"),
        (lambda X, Y: metrics.continuity(X[:2], Y[:2]), "at least 3 rows"),
        (lambda X, Y: metrics.continuity(X, Y, n_neighbors=100), "from 1 to 99 for 200 rows"),
        (lambda X, Y: metrics.continuity(X, Y * np.nan), "places must be a table of finite"),
        (lambda X, Y: metrics.distance_rank(X, Y, metric="l1"), "one of 'euclidean', 'cosine'"),
        (lambda X, Y: metrics.distance_rank(X, Y, max_rows=0), "max_rows must be"),
        (lambda X, Y: metrics.eigenvector_sin2(X, Y, kernel="hot"), "kernel must be one of"),
        (lambda X, Y: metrics.eigenvector_sin2(X[:5], X[:5], n_neighbors=2), "only 4 modes"),
        (lambda X, Y: metrics.knn_accuracy(Y, Y), "one label a row"),
        (lambda X, Y: metrics.knn_accuracy(Y, Y[:, 0], known=(X, X[:, 0])), "have 6 columns"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(*projected())
