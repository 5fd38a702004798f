import numpy as np
import pytest
from scipy.spatial.distance import cdist

from eigenmap import Monitor
from eigenmap.baseline.series import SeriesModel
from eigenmap.monitor import Observations
from tests.core.monitor.synthetic import alarm_states, autoregressive, sensor_rows


def with_fault(rng, count=1000, start=600, end=700):
    """`outflow` stops following `inflow`, while each stays within its own range."""
    rows = sensor_rows(rng, count)
    rows[start:end, 1] += 1
    return rows


def test_the_level_is_the_mahalanobis_distance(rng):
    rows = autoregressive(rng, 5000, 0.5) @ (np.eye(6) + 0.2) * np.logspace(-3, 3, 6)
    exact = cdist(rows[:50], [rows.mean(axis=0)], "mahalanobis", VI=np.linalg.inv(np.cov(rows.T)))
    np.testing.assert_allclose(
        SeriesModel.fit(rows).statistics(rows[:50])[:, -1:], exact, rtol=0.01
    )


@pytest.mark.parametrize(
    ("model", "most"), [("sensor_model", 0.02), ("sensor_model_without_baseline", 0.05)]
)
def test_a_steady_series_with_a_cycle_is_quiet(request, rng, model, most):
    monitor = Monitor(request.getfixturevalue(model))
    assert alarm_states(monitor, sensor_rows(rng, 5000), 200).mean() <= most


def test_a_slow_series_is_quiet_for_a_model_that_is_not_of_a_series(fit, rng):
    rows = autoregressive(rng, 8000, 0.99)
    monitor = Monitor(fit(rows[:3000], series=False))
    assert alarm_states(monitor, rows[3000:], 200).mean() <= 0.05
    assert monitor.report()["series_score"] is None
    assert alarm_states(monitor, rows[3000:4000] + 6, 500).all()


def test_a_model_without_a_baseline_still_finds_a_lasting_fault(sensor_model_without_baseline, rng):
    rows, monitor = sensor_rows(rng, 1500), Monitor(sensor_model_without_baseline)
    rows[1000:, 4] += 8
    assert alarm_states(monitor, rows, 500).tolist() == [False, False, True]
    report = monitor.report()
    assert (report["series_score"], report["group_score"], report["columns"]) == (None, None, [])


def test_a_fault_alarms_within_a_few_rows_and_clears_soon_after(sensor_model, rng):
    changes = []
    monitor = Monitor(sensor_model, on_alarm=changes.append)
    monitor.update(with_fault(rng), times=5000 + np.arange(1000))
    (alarm,) = monitor.report()["alarms"]
    assert 600 <= alarm["start_row"] <= 603
    assert 700 < alarm["end_row"] <= 735
    assert (alarm["start"], alarm["end"]) == (5000 + alarm["start_row"], 5000 + alarm["end_row"])
    assert [report["drifted"] for report in changes] == [True, False]
    assert alarm["cause"] == "series"
    assert {column["name"] for column in changes[0]["columns"][:2]} == {"inflow", "outflow"}
    assert "outflow is " in alarm["summary"]


def test_a_gross_fault_that_has_ended_does_not_hold_the_alarm(sensor_model, rng):
    rows, monitor = sensor_rows(rng, 1000), Monitor(sensor_model)
    rows[100:900, 4] += 30
    monitor.update(rows)
    report = monitor.report()
    assert report["novel_share"] > 0.75
    assert (report["drifted"], len(report["alarms"])) == (False, 1)


def test_a_jump_within_the_usual_range_alarms(sensor_model, rng):
    rows, monitor = sensor_rows(rng, 500), Monitor(sensor_model)
    rows[360:, 3] -= 4  # From the top of the cycle to its bottom,
    rows[361::2, 3] += 4  # and back at every other row.
    monitor.update(rows)
    assert 360 <= monitor.report()["alarms"][0]["start_row"] <= 363


def test_a_fault_alarms_before_the_window_can_be_tested(sensor_model, rng):
    monitor = Monitor(sensor_model)
    assert monitor.report()["status"] == "not enough yet"
    monitor.update(with_fault(rng, 20, 10, 20))
    report = monitor.report()
    assert (report["status"], report["mix_score"]) == ("drifted", None)
    assert report["score"] == report["series_score"] > 1


def test_the_alarms_do_not_depend_on_the_batches(sensor_model, rng):
    rows, reports = with_fault(rng, 400, 150, 200), []
    for step in (1, 7, 400):
        monitor = Monitor(sensor_model, window=300)
        for start in range(0, 400, step):
            monitor.update(rows[start : start + step], times=np.arange(400)[start : start + step])
            if step == 7:
                monitor.report()
        reports.append(monitor.report())
    assert len(reports[0]["alarms"]) == 1
    for report in reports[1:]:
        assert report["alarms"] == reports[0]["alarms"]
        assert report["series_score"] == pytest.approx(reports[0]["series_score"])


@pytest.mark.parametrize("sources", [[None], ["a", "b"]], ids=["sampled", "two workers"])
def test_rows_out_of_sequence_are_tested_without_lags(sensor_model, rng, sources):
    def alarms(rows, sources):
        monitor, outputs = Monitor(sensor_model), sensor_model.embed(rows)
        for i in range(len(rows)):
            own = {name: values[i : i + 1] for name, values in outputs.items()}
            source = sources[i % len(sources)]
            monitor._add(Observations.of(sensor_model, rows[i : i + 1], own, source=source))
        return monitor.report()["alarms"]

    sample = sensor_rows(rng, 8000)[::100]
    assert alarms(sample, ["one source"])
    assert not alarms(sample, sources)
    sample[50:, 1] += 1.5
    assert alarms(sample, sources)[0]["start_row"] == 50


@pytest.mark.parametrize("count", [3, 12, 500])
def test_short_and_constant_training_series_give_finite_limits(rng, count):
    rows = np.c_[rng.normal(size=count), np.full(count, 7.0)]
    model = SeriesModel.fit(rows)
    assert np.isfinite(model.limits).all()
    assert (model.statistics(np.add(rows, [0, 100])) > model.limits)[-1, 0]
