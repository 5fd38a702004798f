import json
import subprocess
import sys
import tracemalloc
from dataclasses import fields
from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest
import scipy.sparse as sp

from eigenmap import InputError, Monitor
from eigenmap.monitor import Observations
from eigenmap.monitor.summary import describe_columns
from tests.core.monitor.synthetic import WIDTH, sensor_rows, topic_rows, window_with


def ordinary(rng):
    return window_with(rng, [])[0]


def with_outliers(rng, count):
    rows = ordinary(rng)
    rows[rng.permutation(1000)[:count]] = rng.normal(0, 3, (count, WIDTH))
    return rows


def test_update_returns_what_embed_does_and_keeps_no_view(topic_model, rng):
    rows, monitor = ordinary(rng)[:200], Monitor(topic_model)
    outputs, expected = monitor.update(rows), topic_model.embed(rows)
    np.testing.assert_equal(outputs, expected)
    original, rows[:], outputs["novel"][:] = rows.copy(), 0, True
    np.testing.assert_array_equal(monitor._recent().rows, original)
    assert monitor.report()["novel_share"] == expected["novel"].mean()


def test_a_new_window_says_so_and_reports_no_recovery(topic_model, rng):
    changes, rows = [], ordinary(rng)
    monitor = Monitor(topic_model, on_alarm=changes.append)
    seen = []
    for part in np.split(rows, [0, 99, 500]):
        monitor.update(part)
        report = monitor.report()
        seen.append((report["status"], report["drifted"], report["new_window"]))
        assert ("window is new" in report["summary"]) == report["new_window"]
    too_few = ("not enough yet", None, True)
    assert seen == [too_few, too_few, ("steady", False, True), ("steady", False, False)]
    assert changes == []


def test_a_report_is_plain_json_and_the_callers_own(topic_model, rng):
    monitor, (rows, texts, _) = Monitor(topic_model), window_with(rng, [12] * 200)
    monitor.update(rows, texts=texts)
    report = monitor.report()
    copy = json.loads(json.dumps(report, allow_nan=False))
    assert repr(copy) == repr(report)
    report["groups"][0]["ids"].clear()
    report["alarms"].clear()
    assert monitor.report() == copy


@pytest.mark.parametrize("cause", ["novel", "mix", "group"])
def test_windows_near_the_limit_give_one_alarm(topic_model, rng, cause):
    def window(strength):
        if cause == "novel":
            return with_outliers(rng, rng.binomial(1000, strength / 1000))
        if cause == "mix":
            return window_with(rng, [3] * strength)[0]
        rows = ordinary(rng)
        known, new = topic_rows(rng, [3] * 20)[0], topic_rows(rng, [12] * 2000)[0].mean(axis=0)
        rows[::50] = known + strength / 200 * new
        return rows

    def passes(rows):
        monitor = Monitor(topic_model)
        monitor.update(rows)
        return monitor.report()["drifted"]

    # A staircase: each window is made weaker if the last one passed the limit, else stronger.
    strength, windows, passed = 64, [], []
    for step in [32, 16, 8, 4] + [3] * 12:
        windows.append(window(strength))
        passed.append(passes(windows[-1]))
        strength += -step if passed[-1] else step
    assert np.diff(passed[4:]).sum() > 2
    monitor = Monitor(topic_model)
    monitor.update(np.vstack(windows[4:]))
    assert [alarm["end"] for alarm in monitor.report()["alarms"]] == [None]
    monitor.update(np.vstack([ordinary(rng), ordinary(rng)]))
    assert monitor.report()["alarms"][0]["end"] is not None


def test_every_window_is_tested_although_nobody_asks(topic_model, rng):
    monitor = Monitor(topic_model)
    monitor.update(np.vstack([ordinary(rng), with_outliers(rng, 100), ordinary(rng)]))
    (alarm,) = monitor.report()["alarms"]
    assert (alarm["start_row"], alarm["end_row"]) == (1999, 2999)


def test_a_small_table_sent_again_is_no_drift_but_a_stuck_source_is(topic_model, rng):
    monitor, rows = Monitor(topic_model), ordinary(rng)
    monitor.update(np.tile(rows[:125], (8, 1)))
    assert not monitor.report()["drifted"]
    monitor.update(np.tile(rows[:1], (1000, 1)))
    assert monitor.report()["drifted"]


@pytest.mark.parametrize("odd", ["copies", "two values", "one wild row", "all wild"])
@pytest.mark.parametrize("name", ["topic_model", "sensor_model"])
def test_odd_windows_get_finite_reports(request, rng, name, odd):
    model = request.getfixturevalue(name)
    rows = ordinary(rng)[:200] if name == "topic_model" else sensor_rows(rng, 200)
    match odd:
        case "copies" | "two values":
            rows = rows[np.arange(200) % (1 if odd == "copies" else 2)]
        case "one wild row":
            rows[150, 0] = 1e15
        case "all wild":
            rows *= 1e12
    monitor = Monitor(model)
    monitor.update(rows)
    report = json.loads(json.dumps(monitor.report(), allow_nan=False))
    assert 0 <= report["window_fiedler_value"] <= 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ids": ["a"]}, "1 ids for 2 rows"),
        ({"texts": "ab"}, "texts must be a list"),
        ({"labels": [[1], [2]]}, "labels must be text"),
        ({"times": [1]}, "one entry for each"),
        ({"times": [[1], 2]}, "times must"),
        ({"times": [1, np.nan]}, "Unix seconds or dates"),
        ({"times": ["noon", "one"]}, "Unix seconds or dates"),
        ({"times": np.array(["2024-01-01", "NaT"], "M8[s]")}, "Unix seconds or dates"),
        ({"rows": np.full((2, WIDTH), np.inf)}, "infinite"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(topic_model, arguments, message):
    monitor = Monitor(topic_model)
    with pytest.raises(InputError, match=message):
        monitor.update(**{"rows": np.zeros((2, WIDTH))} | arguments)
    assert monitor.report()["rows"] == 0


@pytest.mark.parametrize("window", [0, -5, 10.5, "1000", None, True])
def test_a_bad_window_is_refused(topic_model, window):
    with pytest.raises(InputError, match="window must be a whole number"):
        Monitor(topic_model, window)


@pytest.mark.parametrize(
    "times",
    [
        [86400],
        np.array(["1970-01-02"], "M8[ns]"),
        [datetime(1970, 1, 2, tzinfo=UTC)],
        [datetime(1970, 1, 2)],
    ],
)
def test_times_may_be_dates(topic_model, times):
    monitor = Monitor(topic_model)
    monitor.update(np.zeros((1, WIDTH)), times=times)
    assert monitor.report()["time"] == 86400


def test_observations_survive_serialisation(topic_model, rng):
    rows, texts, _ = window_with(rng, [])
    outputs = topic_model.embed(rows)
    sent = Observations.of(topic_model, sp.csr_array(rows), outputs, texts=texts, source="a")
    received = Observations.from_bytes(sent.to_bytes())
    for field in fields(Observations):
        np.testing.assert_equal(getattr(received, field.name), getattr(sent, field.name))
    for content in (b"", b"\x01", sent.to_bytes()[:-1], msgspec.msgpack.encode(["a", {}])):
        with pytest.raises(msgspec.DecodeError):
            Observations.from_bytes(content)


def test_a_restored_monitor_continues_the_alarm_and_the_group_ids(topic_model, rng):
    first, changes = Monitor(topic_model), []
    first.update(np.vstack([window_with(rng, [topic] * 30)[0] for topic in (13, 12)]))
    second = Monitor(topic_model, on_alarm=changes.append)
    second._restore(first._state())
    assert second.report()["drifted"] is None
    second.update(window_with(rng, [12] * 30)[0])
    assert changes == []
    assert second.report()["alarms"] == first.report()["alarms"]
    assert [group["id"] for group in second.report()["groups"]] == [2]


def test_the_window_holds_no_more_as_the_stream_goes_on(topic_model, rng):
    monitor, held = Monitor(topic_model, window=100), []
    tracemalloc.start()
    for _ in range(3):
        monitor.update(np.vstack([ordinary(rng), ordinary(rng)]))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # The rows of one update take 800 kB.
    assert held[2] - held[1] < 100_000


@pytest.mark.parametrize(
    ("value", "expected", "text"),
    [
        (44.93, 41.08, "44.9 (expected 41.1)"),
        (2705.26, 2704.11, "2,705.3 (expected 2,704.1)"),
        (120_000.0, 3.0, "120,000 (expected 3)"),
    ],
)
def test_a_summary_shows_enough_digits_and_no_control_characters(value, expected, text):
    column = {"name": "flow\n\x1b[2J", "value": value, "expected": expected, "share": 1.0}
    assert describe_columns([column]) == f"flow [2J is {text}"


def test_a_monitor_needs_neither_the_trainer_nor_the_service(topic_model):
    program = f"""
import sys, eigenmap, numpy
monitor = eigenmap.Monitor(eigenmap.load({str(topic_model.folder)!r}))
monitor.update(numpy.random.default_rng(0).normal(size=(100, {WIDTH})))
assert monitor.report()["drifted"]
assert not {{"torch", "numba", "sklearn", "eigenmap_service", "bentoml"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
