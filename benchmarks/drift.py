"""How often the monitor alarms on windows of 1,000 held-out rows: rightly, and wrongly.

One model is fitted on every class, and one more without each class in turn. A window's rows are
drawn without replacement, except where a class has too few to triple.
"""

import sys
import tempfile
from collections.abc import Callable

import numpy as np

import eigenmap
from benchmarks.datasets import Split, available, split
from benchmarks.tables import report
from eigenmap_service.monitor.drift import MixTest, novel_score
from eigenmap_training import NUMAP

_WINDOW = 1000
_WINDOWS_A_CASE = 500

AlarmRate = Callable[[np.ndarray, float], float]
"""Of windows that have the given share of their rows from the marked held-out rows."""


def main(quick: bool) -> None:
    names = available(["pendigits"] if quick else ["pendigits", "mnist"])
    report("drift", [row for name in names for row in _measure(name, quick)])


def _measure(name: str, quick: bool) -> list[dict[str, object]]:
    data = split(name, 0)
    classes, counts = np.unique(data.y_train, return_counts=True)
    whole = _fit(data, np.ones(len(data.train), bool))
    ordinary, unseen = [whole(np.zeros(len(data.test), bool), 0)], []
    tripled = [
        whole(data.y_test == each, 3 * count / counts.sum())
        for each, count in zip(classes, counts, strict=True)
    ]
    for withheld in classes[: 1 if quick else None]:
        without = _fit(data, data.y_train != withheld)
        ordinary.append(without(data.y_test == withheld, 0))
        unseen.append(without(data.y_test == withheld, 0.1))
    cases = [
        ("ordinary", ordinary, max, "at most 0.01"),
        ("a tenth from a withheld class", unseen, min, "at least 0.95"),
        ("one class's share tripled", tripled, min, "at least 0.95"),
    ]
    return [
        {
            "set": name,
            "windows": kind,
            "cases": len(rates),
            "share that alarm": float(np.mean(rates)),
            "in the worst case": worst(rates),
            "target": target,
        }
        for kind, rates, worst, target in cases
    ]


def _fit(data: Split, chosen: np.ndarray) -> AlarmRate:
    with tempfile.TemporaryDirectory() as scratch:
        model = eigenmap.load(NUMAP().fit(data.train[chosen]).save(scratch))
    placed, regions = model.embed(data.test), model.reference.regions
    region, test, rng = regions.of(placed["spectral"]), MixTest(regions), np.random.default_rng(0)

    def draw(pool: np.ndarray, count: int) -> np.ndarray:
        return rng.choice(np.flatnonzero(pool), count, replace=count > pool.sum())

    def alarms(marked: np.ndarray, count: int) -> bool:
        window = np.concatenate([draw(marked, count), draw(~marked, _WINDOW - count)])
        distinct, measured = len(np.unique(window)), model.manifest.quality["novel_share"]
        strange = novel_score(placed["novel"][window], distinct, measured)
        return max(test.compare(region[window], distinct)[0], strange) > 1

    return lambda marked, share: float(
        np.mean([alarms(marked, round(share * _WINDOW)) for _ in range(_WINDOWS_A_CASE)])
    )


if __name__ == "__main__":
    main("--quick" in sys.argv)
