import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.spatial.distance import pdist
from scipy.stats import binom
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from eigenmap.affinity import affinity
from eigenmap.baseline import Baseline
from eigenmap.baseline.projection import PrincipalComponents, count_sketch
from eigenmap.metric import METRICS
from eigenmap.monitor.connectivity import window_spectrum
from eigenmap.monitor.dependence import correlation_time
from eigenmap.monitor.mix import MixTest
from eigenmap.monitor.novel_share import novel_score
from eigenmap.neighbors import Neighbors
from eigenmap.reference import Reference
from eigenmap.scaling import Scaler
from tests.core.monitor.synthetic import autoregressive

UNSCALED = Scaler(None, None, None, METRICS["euclidean"])


def clusters(rng, count, shares=(1,) * 10):
    """Ten clusters in ten dimensions, in these proportions."""
    members = rng.choice(10, count, p=np.divide(shares, sum(shares)))
    return (3 * np.eye(10)[members] + rng.normal(0, 0.3, (count, 10))).astype(np.float32)


def cluster_regions(rng, count):
    return Reference.from_training({"spectral": clusters(rng, count)}, None).regions


@pytest.fixture(scope="module")
def mix_tests():
    """Three for each number of training rows, since their sampling error is part of the noise."""
    rng = np.random.default_rng(0)
    regions = {count: [cluster_regions(rng, count) for _ in range(3)] for count in (300, 5000)}
    return {count: [(r, MixTest(r)) for r in each] for count, each in regions.items()}


def alarm_rate(tests, window, shares):
    rng = np.random.default_rng(0)
    return np.mean(
        [
            test.compare(regions.of(clusters(rng, window, shares)), window)[0] > 1
            for regions, test in tests
            for _ in range(100)
        ]
    )


@pytest.mark.parametrize(("training_rows", "window"), [(300, 1000), (5000, 100), (5000, 1000)])
def test_an_ordinary_mix_rarely_alarms(mix_tests, training_rows, window):
    assert alarm_rate(mix_tests[training_rows], window, (1,) * 10) <= 0.01


def test_a_doubled_or_vanished_cluster_alarms(mix_tests):
    assert alarm_rate(mix_tests[5000], 1000, (2.25,) + (1,) * 9) >= 0.95
    assert alarm_rate(mix_tests[5000], 1000, (0,) + (1,) * 9) == 1


def test_a_change_too_small_to_matter_does_not_alarm_however_certain(rng):
    regions = cluster_regions(rng, 100_000)
    slightly = clusters(rng, 100_000, (1.15,) + (1,) * 9)
    score, changes = MixTest(regions).compare(regions.of(slightly), len(slightly))
    assert 0.2 < score < 1
    assert changes == []


@pytest.mark.parametrize("n", [100, 1000, 20_000])
def test_the_limit_of_the_novel_share_is_a_binomial_quantile(n):
    limit = binom.ppf(0.998, n, 0.03) / n
    assert novel_score(limit, n, measured_share=0.01, ongoing=False) == pytest.approx(1)


def test_a_window_of_only_novel_rows_alarms_however_dependent():
    assert novel_score(1.0, 1, measured_share=0.01, ongoing=False) > 1


@pytest.mark.parametrize("rho", [0.5, 0.9, 0.97])
def test_the_correlation_time_of_an_ar1_series_is_near_its_closed_form(rng, rho):
    found = correlation_time(autoregressive(rng, 20_000, rho), np.ones(6), series=False)
    assert 0.8 < found / ((1 + rho) / (1 - rho)) < 1.5


def test_the_correlation_time_finds_series_that_take_turns(rng):
    rows = autoregressive(rng, 500, 0.95, width=12).reshape(1000, 6)
    assert correlation_time(rows, np.ones(6), series=False) > 20


@pytest.mark.parametrize("changed", [0, 50, 300, 500])
def test_a_sudden_change_of_independent_rows_is_not_dependence(rng, changed):
    rows = rng.normal(size=(1000, 6))
    rows[:changed] = rows[:changed] / 10 + 8
    assert correlation_time(rows, np.ones(6), series=False) == 1


def test_the_windows_fiedler_value_is_that_of_a_dense_solver(rng):
    rows = rng.normal(size=(400, 3)).astype(np.float32)
    distances, indices = NearestNeighbors(n_neighbors=15).fit(rows).kneighbors()
    W = affinity(Neighbors(indices, distances)).toarray()
    D = np.diag(W.sum(axis=1))
    found = window_spectrum(rows, {"n_neighbors": 15}).values[0]
    assert found == pytest.approx(eigvalsh(D - W, D)[1], rel=1e-4)


def test_the_windows_fiedler_value_falls_as_a_population_splits(rng):
    rows, side = rng.normal(0, 4, (600, 3)), np.resize([[1, 0, 0], [-1, 0, 0]], (600, 3))
    spectra = [window_spectrum(rows + gap * side, {}) for gap in (0, 9, 50)]
    whole, strained, split = (spectrum.values[0] for spectrum in spectra)
    assert whole > 3 * strained > split == 0
    assert [spectrum.n_connected_components for spectrum in spectra] == [1, 1, 2]


def test_a_sketch_of_wide_rows_keeps_their_distances(rng):
    rows = rng.normal(size=(50, 3000)).astype(np.float32)
    short = count_sketch(rows)
    assert short.shape == (50, 128)
    np.testing.assert_allclose(pdist(short), pdist(rows), rtol=0.3)


def test_the_projection_keeps_the_variance_that_an_exact_pca_does(rng):
    rows = (rng.normal(size=(1000, 200)) / np.arange(1, 201) ** 0.5 + 5).astype(np.float32)
    projection, exact = PrincipalComponents.fit(rows), PCA(64, svd_solver="full").fit(rows)
    kept = projection.transform(rows).var(axis=0, ddof=1)
    assert kept.sum() == pytest.approx(exact.explained_variance_.sum(), rel=0.01)
    left_out = np.square(rows - exact.inverse_transform(exact.transform(rows))).sum(axis=1)
    assert projection.residual(rows).mean() == pytest.approx(left_out.mean(), rel=0.03)


def test_stored_points_are_shrunk_as_much_as_new_rows_are(rng):
    training, new = rng.normal(size=(2, 400, 500)).astype(np.float32)
    baseline = Baseline.fit(training, UNSCALED)
    compared, projected = baseline.points_as_if_new(), baseline.projection.transform(new)
    assert baseline.points.std() > 1.2 * projected.std()
    assert compared.std() == pytest.approx(projected.std(), rel=0.05)


@pytest.mark.parametrize(("width", "unit"), [(64, 1), (300, 1e9)])
def test_a_baseline_is_bounded_and_survives_saving(rng, width, unit):
    rows = unit * rng.standard_normal((5000, width), np.float32)
    baseline = Baseline.fit(rows, UNSCALED, rows, rng.integers(160, size=5000))
    content = baseline.to_npz()
    assert len(content) < 1_500_000
    loaded = Baseline.from_npz(content)
    np.testing.assert_array_equal(loaded.points, baseline.points)
    np.testing.assert_allclose(loaded.projection.transform(rows), loaded.points, atol=0.01 * unit)
    np.testing.assert_array_equal(loaded.series.limits, baseline.series.limits)
