import math
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.spatial.distance import pdist
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from eigenmap import load
from eigenmap.folder import REFERENCE_FILE, publish, read_version
from eigenmap.graph import Neighbours, affinity
from eigenmap.manifest import Manifest
from eigenmap.reference import Reference
from eigenmap_service.batch import ServedModel
from eigenmap_service.monitor.connectivity import sketch, window_spectrum
from eigenmap_service.monitor.drift import MixTest, novel_score
from eigenmap_service.monitor.points import place
from eigenmap_service.monitor.sampling import RowSample
from tests.service.running import eventually
from tests.service.tiny_models import expected, publish_tiny, some_rows


@pytest.fixture(scope="module", autouse=True)
def _one_blas_thread():
    """As in the server. On a busy machine, more make small products many times slower."""
    with threadpool_limits(1, "blas"):
        yield


def clusters(rng, count, shares=(1,) * 10):
    """Ten clusters in ten dimensions, in these proportions."""
    members = rng.choice(10, count, p=np.divide(shares, sum(shares)))
    return (3 * np.eye(10)[members] + rng.normal(0, 0.3, (count, 10))).astype(np.float32)


def alarm_rate(training_rows, window, shares):
    """Over several training sets, since the baseline's own luck is part of the noise."""
    rng, alarms = np.random.default_rng(0), []
    for _ in range(3):
        regions = Reference.from_training({"spectral": clusters(rng, training_rows)}, None).regions
        test = MixTest(regions)
        windows = (regions.of(clusters(rng, window, shares)) for _ in range(100))
        alarms += [test.compare(each, window)[0] > 1 for each in windows]
    return np.mean(alarms)


def manifest_with(**settings):
    fields = {"method": "numap", "training_rows": 1, "columns": [], "named_columns": False}
    return Manifest(**fields, outputs={}, eigenvalues=[0.1], settings=settings)


@pytest.mark.parametrize(("training_rows", "window"), [(300, 1000), (5000, 100), (5000, 1000)])
def test_ordinary_windows_rarely_alarm(training_rows, window):
    assert alarm_rate(training_rows, window, (1,) * 10) <= 0.01


def test_a_doubled_or_vanished_cluster_alarms():
    assert alarm_rate(5000, 1000, (2.25,) + (1,) * 9) >= 0.95
    assert alarm_rate(5000, 1000, (0,) + (1,) * 9) == 1


def test_a_change_too_small_to_matter_does_not_alarm_however_certain():
    rng = np.random.default_rng(0)
    regions = Reference.from_training({"spectral": clusters(rng, 100_000)}, None).regions
    slightly = clusters(rng, 100_000, (1.15,) + (1,) * 9)
    score, changes = MixTest(regions).compare(regions.of(slightly), len(slightly))
    assert 0.2 < score < 1
    assert changes == []


@pytest.mark.parametrize(("share", "alarms"), [(0.003, False), (0.03, False), (0.08, True)])
def test_the_novel_share_alarms_only_past_the_ordinary_range(share, alarms):
    windows = np.random.default_rng(0).random((300, 1000)) < share
    rate = np.mean([novel_score(novel, 1000, 0.01) > 1 for novel in windows])
    assert rate > 0.99 if alarms else rate < 0.01


def test_the_windows_fiedler_value_is_that_of_a_dense_solver():
    rows = some_rows(400)
    distances, indices = NearestNeighbors(n_neighbors=15).fit(rows).kneighbors()
    W = affinity(Neighbours(indices, distances)).toarray()
    D = np.diag(W.sum(axis=1))
    found = window_spectrum(rows, manifest_with(n_neighbors=15)).values[0]
    assert found == pytest.approx(eigvalsh(D - W, D)[1], rel=1e-4)


def test_the_windows_fiedler_value_falls_as_a_population_splits():
    side = np.resize([[1, 0, 0], [-1, 0, 0]], (600, 3))
    spectra = [window_spectrum(some_rows(600) + gap * side, manifest_with()) for gap in (0, 9, 50)]
    whole, strained, split = (spectrum.values[0] for spectrum in spectra)
    assert whole > 3 * strained > split == 0
    assert [spectrum.pieces for spectrum in spectra] == [1, 1, 2]


@pytest.mark.parametrize(
    ("settings", "factors"),
    [({"scale": "standard"}, [1e4, 1, 1e-4]), ({"metric": "cosine"}, np.arange(1, 301)[:, None])],
)
def test_the_windows_graph_ignores_what_the_model_ignores(settings, factors):
    rows = some_rows(300)
    plain, stretched = (
        window_spectrum(r, manifest_with(**settings)) for r in (rows, rows * factors)
    )
    assert stretched.values[0] == pytest.approx(plain.values[0], rel=1e-3)


def test_a_sketch_of_wide_rows_keeps_their_distances():
    rows = np.random.default_rng(0).normal(size=(50, 3000)).astype(np.float32)
    short = sketch(rows, manifest_with())
    assert short.shape == (50, 128)
    np.testing.assert_allclose(pdist(short), pdist(rows), rtol=0.3)


def test_too_few_rows_give_no_verdict(server, own):
    for sent in (0, 99):
        server.embed(own.name, some_rows(sent))
        report = server.drift(own.name)
        assert (report["status"], report["rows"]) == ("not enough yet", sent)
        assert report["drifted"] is report["score"] is report["window_fiedler_value"] is None
    assert math.isnan(server.metric("eigenmap_drift_score", model=own.name))


def test_the_alarm_rises_names_the_regions_and_clears(server, own):
    server.embed(own.name, some_rows(1000, seed=1))
    steady = server.drift(own.name)
    assert (steady["status"], steady["drifted"], steady["grew"]) == ("steady", False, [])
    assert steady["novel_share"] == expected(some_rows(1000, seed=1))["novel"].mean()

    crowd = some_rows(300) / 20 + [0, 8, 0]
    server.embed(own.name, crowd)
    # The gauges follow by themselves, with nobody asking for /drift.
    eventually(lambda: server.metric("eigenmap_drifted", model=own.name) == 1)
    report = server.drift(own.name)
    assert (report["rows"], report["drifted"]) == (1000, True)
    assert report["score"] == report["mix_score"] > 1 > report["novel_score"]
    grown = report["grew"][0]
    assert grown["label"] == "wet"
    assert grown["share"] > 0.15 > 3 * grown["training_share"]
    reference = server.http.get(f"/v1/models/{own.name}/reference").json()
    places = np.array(reference["map"])[np.isin(reference["region"], grown["regions"])]
    np.testing.assert_allclose(grown["map"], np.median(places, axis=0), atol=1e-5)
    assert server.metric("eigenmap_drift_score", model=own.name) == report["score"]
    assert server.metric("eigenmap_region_change", model=own.name, direction="grew") > 0.25

    server.embed(own.name, some_rows(1000, seed=2))
    assert server.drift(own.name)["drifted"] is False


def test_a_small_table_sent_again_is_no_drift_but_a_stuck_source_is(server, own):
    server.embed(own.name, np.tile(some_rows(125, seed=1), (8, 1)))
    assert server.drift(own.name)["drifted"] is False
    server.embed(own.name, [[1, 2, 3]] * 1000)
    assert server.drift(own.name)["drifted"] is True


def test_novel_rows_alarm_wherever_they_land(server, own):
    rows = some_rows(1000, seed=1)
    # Far out along the one direction that the tiny model's `spectral` does not see.
    rows[::10] += [-40, -15, 20]
    server.embed(own.name, rows)
    report = server.drift(own.name)
    assert report["score"] == report["novel_score"] > 1 > report["mix_score"]


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 2, 3]] * 200,
        [[1e18, 0, 0], *some_rows(200).tolist()],
        [[None, i, 1] for i in range(200)],
    ],
    ids=["copies", "one wild row", "a missing column"],
)
def test_odd_windows_get_finite_reports(server, own, rows):
    version = publish_tiny(own, fills_missing=True).name
    server.embed(own.name, rows, {"version": version}).raise_for_status()
    report = server.drift(own.name)
    assert math.isfinite(report["score"])
    assert 0 <= report["window_fiedler_value"] <= 2


def test_each_version_has_its_own_window(server, own):
    server.embed(own.name, some_rows(150), {"version": 1})
    second = publish_tiny(own)
    eventually(lambda: server.drift(own.name)["version"] == 2)
    server.embed(own.name, some_rows(7), {"version": 1})
    assert server.drift(own.name)["rows"] == 0
    assert server.http.get(f"/v1/models/{own.name}/drift?version=1").json()["rows"] == 157

    shutil.rmtree(second)
    eventually(lambda: server.metric("eigenmap_window_rows", model=own.name) == 157)


def test_rows_that_overflow_are_counted_and_cost_no_other_its_place(server, own):
    # Its `fiedler` is finite, but the monitor's `novelty` overflows.
    wild = [1e30, 0, 0]
    with server.events(own.name) as events:
        server.embed(own.name, [wild], outputs=["fiedler"]).raise_for_status()
        assert server.drift(own.name)["rows"] == 0
        server.embed(own.name, [[4, 5, 6], wild, [1, 2, 3]], outputs=["fiedler"], ids=list("abc"))
        assert server.drift(own.name)["rows"] == 2
        points = events.next("points")
    assert (points["ids"], points["arrived"]) == (["a", "c"], 4)


def test_thousands_of_rows_that_overflow_take_few_runs_of_the_model(tmp_path):
    model, rows = load(publish_tiny(tmp_path)), some_rows(10_000)
    model.embed = Mock(wraps=model.embed)
    rows[::2, 0] = 1e30
    tags = [0] * len(rows)
    placed = list(
        place(ServedModel("wild", 1, model), RowSample(rows, tags, tags, tags, len(rows)))
    )
    assert b"".join(points.sketch for points in placed) == rows[1::2].tobytes()
    assert model.embed.call_count < 200


def test_a_failure_of_the_monitor_fails_no_request(server, own):
    failures = server.metric("eigenmap_monitor_failures_total")
    manifest, files = read_version(own / "1")
    publish(own, manifest, files | {REFERENCE_FILE: b"only the monitor opens this"})
    assert server.embed(own.name, some_rows(1), {"version": 2}).status_code == 200
    eventually(lambda: server.metric("eigenmap_monitor_failures_total") == failures + 1)
    server.embed(own.name, some_rows(5), {"version": publish_tiny(own).name})
    assert server.drift(own.name)["rows"] == 5
