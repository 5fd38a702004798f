"""The monitor inside the service. Its statistics are tested in tests/core/monitor."""

import math
import shutil
from unittest.mock import Mock

import numpy as np
import pytest

from eigenmap import load
from eigenmap.folder import REFERENCE_FILE, publish, read_version
from eigenmap.monitor import Monitor
from eigenmap_service.batch import METADATA, ServedModel
from eigenmap_service.monitor.points import embed_sample
from eigenmap_service.monitor.sampling import RowSample
from tests.service.running import eventually
from tests.service.tiny_models import crowded_rows, expected, publish_tiny, some_rows


def test_the_report_is_that_of_a_local_monitor(server, own):
    rows, monitor = np.vstack([some_rows(700, seed=1), crowded_rows(300)]), Monitor(load(own))
    server.embed(own.name, rows)
    report = server.drift(own.name)
    monitor.update(rows, times=[report["time"]] * len(rows))
    assert report["drifted"]
    assert report == {"model": own.name, "version": 1, "shared": False} | monitor.report()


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

    server.embed(own.name, crowded_rows(300))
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
    metadata = {name: [None] * len(rows) for name in METADATA} | {"time": [0] * len(rows)}
    sample = RowSample(rows, metadata, len(rows))
    kept = [each.observations for each in embed_sample(ServedModel("wild", 1, model), sample, "w")]
    np.testing.assert_array_equal(np.vstack([each.rows for each in kept]), rows[1::2])
    assert {each.source for each in kept} == {None}
    assert model.embed.call_count < 200


def test_a_failure_of_the_monitor_fails_no_request(server, own):
    failures = server.metric("eigenmap_monitor_failures_total")
    manifest, files = read_version(own / "1")
    publish(own, manifest, files | {REFERENCE_FILE: b"only the monitor opens this"})
    assert server.embed(own.name, some_rows(1), {"version": 2}).status_code == 200
    eventually(lambda: server.metric("eigenmap_monitor_failures_total") > failures)
    server.embed(own.name, some_rows(5), {"version": publish_tiny(own).name})
    assert server.drift(own.name)["rows"] == 5
