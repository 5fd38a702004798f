"""False and true alarms on series, beside a Mahalanobis control chart and two window tests.

Rows arrive twenty at a time, and each counts as in alarm if the alarm is on after its batch.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.ndimage import label, median_filter
from scipy.signal import lfilter
from sklearn.preprocessing import StandardScaler

import eigenmap
from benchmarks import datasets, tables, two_sample
from eigenmap_training import NUMAP, FitNote

Detector = Callable[[np.ndarray], np.ndarray]
"""From a run of rows to whether the alarm is on at each."""

_BATCH, _FAULT_START = 20, 160
# Rows after an incident in which an alarm is not counted as false.
_GRACE_ROWS = 100
# The window tests are slow, so they run this many times in a run of rows.
_WINDOW_TESTS = 6


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    rows = []
    for rho, cycle in [(0.9, 2)] if quick else [(0.9, 0), (0.99, 0), (0.9, 2)]:
        train, test = np.split(_steady_series(rho, cycle, 8000 if quick else 30_000), 2)
        shares = {name: float(run(test).mean()) for name, run in _detectors(train).items()}
        rows.append({"measure": f"steady, rho {rho}, cycle {cycle}: time in alarm"} | shares)
    if datasets.available(["plant"]):
        folder = Path(os.environ["EIGENMAP_DATA"])
        rows += _plant(folder / "plant.npz")
        rows += _servers(sorted(folder.glob("server_*.npz"))[: 1 if quick else None])
    tables.report("alarms", rows)


def _plant(path: Path) -> list[dict[str, object]]:
    """A fault is caught if the alarm is on for over half of it."""
    false, caught = {"measure": "plant: false alarms"}, {"measure": "plant: faults caught, of 11"}
    with np.load(path) as plant:
        for name, run in _detectors(plant["train"]).items():
            false[name] = float(run(plant["normal"]).mean())
            caught[name] = int(sum(run(f)[_FAULT_START:].mean() > 0.5 for f in plant["faults"]))
    return [false, caught]


def _servers(paths: list[Path]) -> list[dict[str, object]]:
    """An incident is caught if the alarm is on at any of its rows."""
    false, caught = {}, {}
    for server in map(np.load, paths):
        fault = server["fault"]
        incidents, count = label(fault)
        is_calm = np.convolve(fault, np.ones(_GRACE_ROWS))[: len(fault)] == 0
        for name, run in _detectors(server["train"]).items():
            on = run(server["test"])
            false.setdefault(name, []).append(on[is_calm].mean())
            caught.setdefault(name, []).append(len(set(incidents[on]) - {0}) / count)
    measures = [
        ("servers: false alarms, median machine", false, np.median),
        ("servers: false alarms, worst machine", false, np.max),
        ("servers: incidents caught", caught, np.mean),
    ]
    return [
        {"measure": measure} | {name: float(combine(each)) for name, each in values.items()}
        for measure, values, combine in measures
    ]


def _steady_series(rho: float, cycle: float, count: int) -> np.ndarray:
    """Six AR(1) columns of unit variance, plus sine waves of 1,440 rows and amplitude `cycle`."""
    rng, burn_in = np.random.default_rng(0), 1000
    noise = np.sqrt(1 - rho**2) * rng.normal(size=(burn_in + count, 6))
    phase = 2 * np.pi * (np.arange(count)[:, None] / 1440 + rng.random(6))
    return (lfilter([1], [1, -rho], noise, axis=0)[burn_in:] + cycle * np.sin(phase)).astype("f4")


def _detectors(train: np.ndarray) -> dict[str, Detector]:
    scale = StandardScaler().fit(train).transform
    chart, mmd, classifier = (
        _control_chart(scale(train)),
        _windowed(two_sample.mmd(scale(train))),
        _windowed(two_sample.classifier(scale(train))),
    )
    return {
        "eigenmap": _monitor(train, series=True),
        "series=False": _monitor(train, series=False),
        "Mahalanobis": lambda rows: chart(scale(rows)),
        "MMD": lambda rows: mmd(scale(rows)),
        "classifier": lambda rows: classifier(scale(rows)),
    }


def _monitor(train: np.ndarray, series: bool) -> Detector:
    with tempfile.TemporaryDirectory() as folder:
        model = eigenmap.load(NUMAP(series=series, scale="standard").fit(train).save(folder))
    # A window changes slowly, so without the test of each row fewer reports do.
    step = _BATCH if series else 10 * _BATCH

    def run(rows: np.ndarray) -> np.ndarray:
        monitor, states = eigenmap.Monitor(model), []
        for start in range(0, len(rows), step):
            monitor.update(rows[start : start + step])
            # A report without the window's Fiedler value, which takes most of its time.
            states.append((monitor._evaluation or monitor._evaluate()).cause is not None)
        return np.repeat(states, step)[: len(rows)]

    return run


def _control_chart(train: np.ndarray) -> Detector:
    """The median of five Mahalanobis distances, against its .998 quantile in held-out blocks."""

    def distances(fitted: np.ndarray, rows: np.ndarray) -> np.ndarray:
        precision = np.linalg.inv(np.cov(fitted.T) + 1e-3 * np.eye(fitted.shape[1]))
        centered = rows - fitted.mean(axis=0)
        return median_filter((centered @ precision * centered).sum(1), 5, origin=2, mode="constant")

    blocks = np.array_split(np.arange(len(train)), 5)
    held_out = [distances(np.delete(train, block, axis=0), train[block]) for block in blocks]
    limit = np.quantile(np.concatenate(held_out), 0.998)

    def run(rows: np.ndarray) -> np.ndarray:
        batch_ends = np.minimum(np.arange(len(rows)) // _BATCH * _BATCH + _BATCH, len(rows)) - 1
        return distances(train, rows)[batch_ends] > limit

    return run


def _windowed(test: two_sample.Test) -> Detector:
    def run(rows: np.ndarray) -> np.ndarray:
        step = -(-len(rows) // _WINDOW_TESTS)
        ends = range(step, len(rows) + step, step)
        return np.repeat([test(rows[:end][-1000:]) for end in ends], step)[: len(rows)]

    return run


if __name__ == "__main__":
    main("--quick" in sys.argv)
