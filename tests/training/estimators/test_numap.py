import numpy as np
import onnx
import pytest
from numpy.testing import assert_allclose
from onnx.utils import Extractor
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap_training import NUMAP, FitNote
from eigenmap_training.layout.umap_kernel import find_ab_params
from eigenmap_training.out_of_sample import landmarks
from eigenmap_training.preprocessing import projection
from tests.graphs import laplace_graph

pytestmark = pytest.mark.filterwarnings("ignore:the graph has")


@pytest.fixture(scope="module")
def split(digits):
    order = np.random.default_rng(0).permutation(1797)
    return [(digits[0][rows], digits[1][rows]) for rows in np.split(order, [1400])]


@pytest.fixture(scope="module")
def numap(split):
    return NUMAP().fit(*split[0])


def accuracy(estimator, split):
    (_, labels), (rows, true) = split
    return (
        KNeighborsClassifier()
        .fit(estimator.embedding_, labels)
        .score(estimator.transform(rows), true)
    )


def test_new_rows_land_among_their_own_kind(numap, split):
    assert accuracy(numap, split) > 0.97
    assert trustworthiness(split[1][0], numap.transform(split[1][0])) > 0.97


def test_new_rows_spread_through_a_cluster_and_stay_out_of_the_gaps(numap, split):
    (_, labels), (rows, true) = split
    old, new = numap.embedding_, numap.transform(rows)
    centers = np.array([np.median(old[labels == digit], axis=0) for digit in range(10)])
    radii = [
        np.median(np.linalg.norm(Y - centers[y], axis=1)) for Y, y in [(old, labels), (new, true)]
    ]
    assert radii[1] == pytest.approx(radii[0], rel=0.15)
    assert np.mean(cdist(new, old).min(1) > 0.02 * np.ptp(old)) < 0.02


def test_the_stored_quality_predicts_that_of_new_rows(numap, split):
    (old, _), (new, _) = split
    true = cdist(new, old).argsort()[:, :15]
    found = cdist(numap.transform(new), numap.embedding_).argsort()[:, :15]
    kept = (true[:, :, None] == found[:, None]).any(2).mean()
    assert numap.quality_["neighbours_kept"] == pytest.approx(kept, abs=0.05)
    assert numap.notes_ == []


def test_noise_is_called_a_poor_map():
    with pytest.warns(FitNote, match="the map is poor"):
        NUMAP(max_iter=100).fit(np.random.default_rng(0).normal(size=(600, 100)))


def test_another_seed_gives_a_map_of_the_same_orientation(numap, split):
    other = NUMAP(random_state=1).fit(split[0][0])
    assert np.corrcoef(numap.embedding_.T, other.embedding_.T).diagonal(2).min() > 0.95


def test_few_ordinary_rows_are_novel_and_scrambled_ones_are(numap, split, tmp_path):
    model, rows = eigenmap.load(numap.save(tmp_path)), split[1][0]
    assert model.embed(rows)["novel"].mean() < 0.03
    assert model.embed(np.random.default_rng(0).permuted(rows, axis=1))["novel"].all()


def test_a_large_table_is_summarised_by_fewer_landmarks(split, monkeypatch, tmp_path):
    monkeypatch.setattr(projection, "MAX_ROW_LANDMARKS", 500)
    monkeypatch.setattr(landmarks, "_SEARCH_COST", 256 * 128)
    numap = NUMAP().fit(*split[0])
    assert accuracy(numap, split) > 0.95
    assert (numap.save(tmp_path) / "model.onnx").stat().st_size < 400_000


@pytest.mark.parametrize("anchor", [0, 1])
def test_the_parametric_map_separates_the_digits(split, anchor):
    assert accuracy(NUMAP(refine=False, anchor=anchor, max_iter=200).fit(*split[0]), split) > 0.9


def test_the_papers_map_starts_at_the_first_two_modes(split, monkeypatch, tmp_path):
    monkeypatch.setattr("eigenmap_training.layout.parametric._N_STEPS", 0)
    model = eigenmap.load(NUMAP(refine=False, anchor=0).fit(split[0][0][:300]).save(tmp_path))
    found = model.embed(split[1][0])
    assert_allclose(found["map"], 5 * found["spectral"][:, :2], atol=0.5)


@pytest.mark.parametrize("anchor", [0, 1])
def test_only_the_papers_map_depends_on_nothing_but_the_modes(anchor, tmp_path):
    rows = make_blobs(120, 5, centers=4, cluster_std=0.1, random_state=0)[0]
    folder = NUMAP(refine=False, anchor=anchor, max_iter=2).fit(rows).save(tmp_path)
    graph = Extractor(onnx.load(folder / "model.onnx")).extract_model(["spectral"], ["map"]).graph
    reads_rows = any("rows" in node.input for node in graph.node)
    assert reads_rows == (anchor > 0)


def test_the_map_keeps_large_distances(numap, split):
    rows = split[1][0]
    assert spearmanr(pdist(rows), pdist(numap.transform(rows)))[0] > 0.5


@pytest.mark.parametrize("refine", [True, False])
def test_a_larger_anchor_keeps_the_map_nearer_to_the_principal_components(split, refine):
    rows = split[0][0][:400]
    components = PCA(2).fit_transform(rows)
    disparities = [
        procrustes(components, NUMAP(refine=refine, anchor=a, max_iter=60).fit_transform(rows))[2]
        for a in (0, 1, 10)
    ]
    assert disparities[0] > disparities[1] > disparities[2]


@pytest.mark.parametrize("refine", [True, False])
def test_a_larger_min_dist_spreads_close_rows_apart(split, refine):
    def relative_spacing(min_dist):
        Y = NUMAP(min_dist=min_dist, refine=refine, max_iter=100).fit_transform(split[0][0][:400])
        return np.median(np.sort(cdist(Y, Y))[:, 1]) / Y.std()

    assert relative_spacing(1) > 1.2 * relative_spacing(0)


def test_the_map_is_continuous_along_paths_between_clusters(numap, split):
    """Bisecting the longest step of a path would converge on a jump, if there were one."""
    rows, width = split[1][0].astype(float), np.ptp(numap.embedding_)
    for start, end in zip(rows[:10], rows[10:20], strict=True):
        for _ in range(4):
            path = np.linspace(start, end, 41)
            steps = np.linalg.norm(np.diff(numap.transform(path), axis=0), axis=1)
            start, end = path[steps.argmax()], path[steps.argmax() + 1]
        assert steps.max() < 0.002 * width


def test_the_kernels_shape_is_umaps():
    assert_allclose(find_ab_params(0.1), [1.577, 0.895], atol=1e-3)


@pytest.mark.parametrize("refine", [True, False])
def test_a_group_that_moves_between_clusters_travels_on_the_map(refine):
    """As in the paper, the clusters are flat, and the fit includes the group's first step."""
    rng = np.random.default_rng(0)
    shape, way = rng.normal(0, 0.6, (3, 10)), np.full(10, 6.0)

    def group(share, count):
        return rng.normal(rng.normal(size=(count, 3)) @ shape + share * way, 0.3)

    numap = NUMAP(refine=refine).fit(np.vstack([group(0, 800), group(1, 600), group(1 / 9, 200)]))
    shares = np.linspace(0, 1, 10)
    medians = np.array([np.median(numap.transform(group(s, 200)), 0) for s in shares])
    progress = (
        (medians - medians[0])
        @ (medians[-1] - medians[0])
        / np.sum((medians[-1] - medians[0]) ** 2)
    )
    assert -0.05 < np.diff(progress).min() < np.diff(progress).max() < 0.3


@pytest.mark.parametrize("n_components", [2, 40])
def test_every_component_is_visible_with_its_inner_structure(n_components):
    rng = np.random.default_rng(0)
    component, along = (
        np.repeat(np.arange(n_components), 40),
        np.tile(np.linspace(0, 5, 40), n_components),
    )
    rows = (
        rng.normal(0, 30, (n_components, 10))[component]
        + along[:, None] * rng.normal(size=(n_components, 10))[component]
    )
    with pytest.warns(FitNote, match=f"has {n_components} connected components"):
        numap = NUMAP().fit(rows)
    Y = numap.embedding_
    assert numap.fiedler_value_ == 0
    assert KNeighborsClassifier().fit(Y, component).score(Y, component) > 0.99
    assert (
        min(trustworthiness(rows[component == p], Y[component == p]) for p in range(n_components))
        > 0.9
    )


def test_a_users_graph_decides_what_is_near():
    hidden, groups = make_blobs(300, centers=3, random_state=3, cluster_std=0.5)
    Y = NUMAP().fit_transform(
        np.random.default_rng(0).normal(size=(300, 5)), graph=laplace_graph(hidden, 10)
    )
    assert KNeighborsClassifier().fit(Y, groups).score(Y, groups) > 0.97


def test_whole_number_rows_that_tie_land_alone_where_they_do_in_a_batch(tmp_path):
    old, new = np.split(np.random.default_rng(0).integers(2, size=(700, 12)), [600])
    model = eigenmap.load(NUMAP(max_iter=50).fit(old).save(tmp_path))
    alone = np.vstack([model.embed([row])["map"] for row in new])
    assert_allclose(alone, model.embed(new)["map"], atol=1e-4 * np.ptp(alone))


def test_groups_too_far_apart_for_float32_products_keep_their_detail(tmp_path):
    rows = np.random.default_rng(0).normal(size=(900, 2)) + [[0, 0], [9000, 0]] * 450
    model = eigenmap.load(NUMAP(max_iter=100).fit(rows[:700]).save(tmp_path))
    assert trustworthiness(rows[700::2], model.embed(rows[700::2])["map"]) > 0.97


@pytest.mark.parametrize("dimensions", [1, 3, 8])
def test_maps_may_have_other_dimensions(split, dimensions):
    numap = NUMAP(dimensions, max_iter=100).fit(*split[0])
    assert numap.embedding_.shape == (1400, dimensions)
    assert accuracy(numap, split) > 0.93


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(("surface", "axes"), [("sphere", 3), ("cylinder", 2)])
def test_a_curved_map_lies_on_its_surface_and_wraps_round_it(surface, axes, refine, tmp_path):
    def sample(seed):
        rows = np.random.default_rng(seed).normal(size=(600, 3))
        rows[:, :axes] /= np.linalg.norm(rows[:, :axes], axis=1, keepdims=True)
        return rows * [1, 1, 1 if axes == 3 else 0.4]

    numap = NUMAP(output_metric=surface, refine=refine, max_iter=100).fit(sample(0))
    Y = eigenmap.load(numap.save(tmp_path)).embed(sample(1))["map"]
    assert_allclose(np.linalg.norm(Y[:, :axes], axis=1), 1, atol=1e-5)
    assert np.linalg.norm(Y[:, :axes].mean(0)) < 0.2
    assert trustworthiness(sample(1), Y) > 0.98


@pytest.mark.parametrize("seed", range(2))
def test_separate_blobs_keep_a_visible_size_and_new_rows_fill_them(seed):
    rows, blobs = make_blobs(4000, 100, centers=5, random_state=seed)
    numap = NUMAP(metric="cosine", random_state=seed).fit(rows[:3000])
    Y = numap.transform(rows)
    centers = np.array([np.median(Y[blobs == blob], axis=0) for blob in range(5)])
    old, new = map(np.median, np.split(np.linalg.norm(Y - centers[blobs], axis=1), [3000]))
    assert old > 0.03 * Y.std()
    assert new > 0.65 * old
