import numpy as np
import pytest
import scipy.sparse as sp
import torch
from scipy.sparse.csgraph import laplacian
from scipy.stats import entropy
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE
from sklearn.metrics import silhouette_score
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from eigenmap.affinity import gaussian_conditionals
from eigenmap.errors import InputError
from eigenmap.neighbors import Neighbors
from eigenmap_training import LaptSNE
from eigenmap_training.affinity.probabilities import joint_probabilities
from eigenmap_training.layout.contraction import ExactContraction, MinibatchContraction
from eigenmap_training.layout.forces import Forces
from eigenmap_training.layout.laptsne import eigengap

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


def weights_of(rows, perplexity):
    distances, indices = NearestNeighbors(n_neighbors=3 * perplexity).fit(rows).kneighbors()
    return gaussian_conditionals(Neighbors(indices, distances), perplexity)


def kernel(y):
    """Student's, in torch, with an empty diagonal."""
    return (1 - torch.eye(len(y))) / (1 + (y[:, None] - y).square().sum(2))


def gradient_of(loss, Y):
    y = torch.tensor(Y, dtype=float, requires_grad=True)
    with torch.enable_grad():
        return torch.autograd.grad(loss(y), y)[0].numpy()


def smallest_four_eigenvalues(y):
    """The penalty itself, through the eigenvalues: nothing is held fixed."""
    T = kernel(y)
    root = T.sum(1).sqrt()
    return torch.linalg.eigvalsh(torch.eye(len(y)) - T / root / root[:, None])[:4].sum()


def divergence(P, y):
    P, T = torch.tensor(P.toarray() / P.sum()), kernel(y)
    return (P[P > 0] * (P[P > 0] * T.sum() / T[P > 0]).log()).sum()


def converged_gradient(penalty, Y, calls):
    """The penalty's gradient at a fixed Y, after its eigenvectors have converged."""
    T = kernel(torch.tensor(Y)).numpy()
    repulsion = ((T * T).sum(1)[:, None] * Y - (T * T) @ Y) / T.sum()
    return [penalty(Y, repulsion) for _ in range(calls)][-1]


def four_clusters(rows, dimensions=2):
    Y = make_blobs(rows, dimensions, centers=4, cluster_std=1.5, random_state=3)[0]
    return Y, np.random.default_rng(0).normal(size=(rows, 4))


@pytest.fixture(scope="module")
def subset(digits):
    return digits[0][:400], digits[1][:400]


@pytest.fixture(scope="module")
def control(subset):
    return LaptSNE(contraction=0).fit_transform(subset[0])


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_exact_gradient_is_autograds(dimensions):
    Y, guess = four_clusters(80, dimensions)
    found = converged_gradient(ExactContraction(guess, 0.1), Y, 50)
    np.testing.assert_allclose(found, 0.1 * gradient_of(smallest_four_eigenvalues, Y), atol=1e-10)


@pytest.mark.parametrize(("rows", "error"), [(80, 1e-5), (1000, 0.1)])
def test_a_batch_estimates_the_gradient_and_is_exact_if_it_holds_every_row(rows, error):
    Y, guess = four_clusters(rows)
    found = converged_gradient(MinibatchContraction(guess, 0.1, np.random.default_rng(0)), Y, 60)
    expected = 0.1 * gradient_of(smallest_four_eigenvalues, Y)
    assert np.linalg.norm(found - expected) < error * np.linalg.norm(expected)


def test_the_forces_are_the_gradient_of_the_divergence(subset):
    P = joint_probabilities(weights_of(subset[0][:200], 10))
    Y = four_clusters(200)[0].astype(np.float32)
    attraction, repulsion = Forces(P, 1)(Y)
    expected = gradient_of(lambda y: divergence(P, y), Y)
    assert np.linalg.norm(4 * (attraction / 200 - repulsion) - expected) < 0.03 * np.linalg.norm(
        expected
    )


def test_each_row_gets_the_perplexity(subset):
    weights = weights_of(subset[0], 12).toarray()
    np.testing.assert_allclose(np.exp(entropy(weights, axis=1)), 12, rtol=0.01)


def test_without_contraction_it_minimises_t_snes_loss_as_well_as_scikit_learn(subset, control):
    P = joint_probabilities(weights_of(subset[0], 15))
    theirs = TSNE(perplexity=15, max_iter=500, random_state=0).fit_transform(subset[0])
    assert divergence(P, torch.tensor(control)) < 1.05 * divergence(P, torch.tensor(theirs))


@pytest.mark.parametrize("optimiser", ["minibatch", "exact"])
def test_contraction_tightens_the_clusters(subset, control, optimiser):
    embedding = LaptSNE(optimiser=optimiser, n_clusters=10).fit_transform(subset[0])
    ours, plain = (
        np.linalg.eigvalsh(laplacian(kernel(torch.tensor(Y)).numpy(), normed=True))[:10].sum()
        for Y in (embedding, control)
    )
    assert ours < 0.7 * plain
    k_means = KMeans(10, n_init=5, random_state=0)
    ours, plain = (silhouette_score(Y, k_means.fit_predict(Y)) for Y in (embedding, control))
    assert ours > plain + 0.03


@pytest.mark.parametrize(
    ("values", "clusters"),
    [([0.01, 0.02, 0.5, 0.6], 3), ([0, 0, 0, 0.2, 0.3], 4), ([0, 0, 0], 4), ([0.4], 2)],
)
def test_the_eigengap_counts_the_values_before_it(values, clusters):
    assert eigengap(np.array(values)) == clusters


@pytest.mark.parametrize("clusters", [2, 5, 9])
def test_the_eigengap_finds_the_number_of_blobs(clusters):
    rows = make_blobs(40 * clusters, 20, centers=clusters, cluster_std=3, random_state=0)[0]
    assert LaptSNE(max_iter=1).fit(rows).n_clusters_ == clusters


def test_landmarks_extend_their_layout_to_the_other_rows(digits):
    rows, labels = digits
    fitted = LaptSNE(n_landmarks=250, perplexity=8, optimiser="exact", max_iter=100).fit(rows[::2])
    classifier = KNeighborsClassifier().fit(fitted.embedding_, labels[::2])
    assert classifier.score(fitted.transform(rows[1::2]), labels[1::2]) > 0.9


def test_a_graph_decides_the_clusters_in_place_of_the_rows():
    rows, group = np.random.default_rng(0).normal(size=(90, 8)), np.arange(90) % 3
    fitted = LaptSNE(max_iter=60).fit(rows, graph=group[:, None] == group)
    assert fitted.n_clusters_ == 3
    assert silhouette_score(fitted.embedding_, group) > 0.6


def test_what_cannot_work_is_refused_with_the_reason(subset, monkeypatch):
    with pytest.raises(InputError, match="cannot show 30 clusters"):
        LaptSNE(n_landmarks=20, n_clusters=30).fit(subset[0])
    with pytest.raises(InputError, match="cannot go with graph="):
        LaptSNE(n_landmarks=20, max_iter=1).fit(subset[0], graph=sp.eye_array(400, k=1))
    monkeypatch.setattr("eigenmap_training.layout.laptsne._MAX_EXACT_ROWS", 300)
    with pytest.raises(InputError, match="at most 300 rows, not 400: set n_landmarks"):
        LaptSNE(optimiser="exact", max_iter=1).fit(subset[0])
