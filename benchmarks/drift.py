"""How often the monitor alarms on windows of 1,000 independent rows, beside three other tests.

A tenth of the classes, and two at least, are withheld. The model is fitted on 60% of the other
rows, and windows are drawn from the rest without replacement.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

import eigenmap
from benchmarks import datasets, tables, two_sample
from eigenmap_training import NUMAP, FitNote

_WINDOW = 1000
# The other tests are slow, and get the first windows of each case.
_WINDOWS, _PEER_WINDOWS = {"ordinary": 100, "changed": 30}, 12


@dataclass(frozen=True)
class Population:
    """`ordinary`, `train` and each of `withheld` are row numbers of `X`."""

    X: np.ndarray
    y: np.ndarray
    train: np.ndarray
    ordinary: np.ndarray
    withheld: list[np.ndarray]
    model: eigenmap.Model


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    names = [name for name in sys.argv[1:] if not name.startswith("-")]
    names = names or (["pendigits"] if quick else ["pendigits", "mnist", *datasets.TEXTS])
    rates, groups = [], []
    for name in datasets.available(names):
        population = _population(name)
        rates += [{"set": name} | row for row in _alarm_rates(population, quick)]
        groups.append({"set": name} | _groups(population, quick))
    tables.report("drift", rates)
    tables.report("drift-groups", groups)


def _population(name: str) -> Population:
    X, y = datasets.load(name)
    X, y = X.astype(np.float32), y.astype(str) if name in datasets.TEXTS else y
    metric = "cosine" if name in datasets.TEXTS else "euclidean"
    if metric == "cosine":
        X, y = (X / np.linalg.norm(X, axis=1, keepdims=True))[y != "oos"], y[y != "oos"]
    rng = np.random.default_rng(0)
    classes = rng.permutation(np.unique(y))
    withheld = classes[: max(2, len(classes) // 10)]
    is_known, is_train = ~np.isin(y, withheld), rng.random(len(y)) < 0.6
    train, ordinary = np.flatnonzero(is_known & is_train), np.flatnonzero(is_known & ~is_train)
    with tempfile.TemporaryDirectory() as folder:
        model = eigenmap.load(NUMAP(metric=metric).fit(X[train]).save(folder))
    return Population(X, y, train, ordinary, [np.flatnonzero(y == c) for c in withheld], model)


def _alarm_rates(population: Population, quick: bool) -> Iterator[dict[str, object]]:
    X, y, ordinary, rng = population.X, population.y, population.ordinary, np.random.default_rng(0)
    peers = {
        "pooled neighbours": _pooled_neighbors(X[population.train]),
        "MMD": two_sample.mmd(X[population.train]),
        "classifier": two_sample.classifier(X[population.train]),
    }

    def window(case: str, turn: int) -> np.ndarray:
        if case == "one class tripled":
            known = np.unique(y[ordinary])
            is_own = y[ordinary] == known[turn % len(known)]
            own = rng.permutation(ordinary[is_own])[: round(3 * _WINDOW * is_own.mean())]
            return _mixed(rng, own, ordinary[~is_own])
        count = 0 if case == "ordinary" else int(case.split()[0])
        new = population.withheld[turn % len(population.withheld)]
        return _mixed(rng, rng.permutation(new)[:count], ordinary)

    for case in ("ordinary", "10 new", "20 new", "50 new", "one class tripled"):
        count = _WINDOWS["ordinary" if case == "ordinary" else "changed"] // (10 if quick else 1)
        windows = [window(case, turn) for turn in range(count)]
        rates = {"eigenmap": [_report(population, rows)["drifted"] for rows in windows]}
        for name, test in peers.items():
            rates[name] = [test(X[rows]) for rows in windows[:_PEER_WINDOWS]]
        yield {"windows": case} | {name: float(np.mean(each)) for name, each in rates.items()}


def _groups(population: Population, quick: bool) -> dict[str, float]:
    """How well the groups match the new rows, and the processor time of a report."""
    rng, f1, separated = np.random.default_rng(1), [], []
    for turn in range(4 if quick else 30):
        new = rng.permutation(population.withheld[turn % len(population.withheld)])[:20]
        rows = _mixed(rng, new, population.ordinary)
        found = [rows[group["rows"]] for group in _report(population, rows)["groups"]] or [[]]
        f1.append(2 * np.isin(found[0], new).sum() / (len(found[0]) + len(new)))

        chosen = rng.permutation(len(population.withheld))[:3]
        several = [rng.permutation(population.withheld[i])[:30] for i in chosen]
        rows = _mixed(rng, np.concatenate(several), population.ordinary)
        found = [rows[group["rows"]] for group in _report(population, rows)["groups"]]
        pure = {i for g in found for i, own in enumerate(several) if np.isin(g, own).mean() > 0.8}
        separated.append(len(found) == len(pure) == len(several))

    monitor, seconds = eigenmap.Monitor(population.model), []
    monitor.update(population.X[rows])
    for row in rows[:20]:
        monitor.update(population.X[[row]])
        start = time.process_time()
        monitor.report()
        seconds.append(time.process_time() - start)
    return {
        "F1, 20 new": float(np.mean(f1)),
        "new classes separated": float(np.mean(separated)),
        "report, ms": 1e3 * float(np.median(seconds)),
    }


def _mixed(rng: np.random.Generator, special: np.ndarray, others: np.ndarray) -> np.ndarray:
    return rng.permutation(np.r_[special, rng.permutation(others)[: _WINDOW - len(special)]])


def _report(population: Population, rows: np.ndarray) -> dict:
    monitor = eigenmap.Monitor(population.model)
    monitor.update(population.X[rows])
    return monitor.report()


def _pooled_neighbors(train: np.ndarray) -> two_sample.Test:
    """The largest smoothed share of window rows among 15 neighbours, in 64 principal components.

    Its limit is the 99th percentile over windows drawn from the training rows.
    """
    rng = np.random.default_rng(0)
    sample = rng.permutation(train)[: 4096 + _WINDOW]
    pca = PCA(min(64, train.shape[1]), random_state=0).fit(sample)
    points = pca.transform(sample)

    def statistic(neighbors: np.ndarray, window: np.ndarray) -> float:
        is_window = np.zeros(len(neighbors))
        is_window[window] = 1
        share = np.zeros(len(neighbors))
        share[window] = is_window[neighbors[window]].mean(axis=1)
        return share[neighbors[window]].mean(axis=1).max()

    def graph(pooled: np.ndarray) -> np.ndarray:
        search = NearestNeighbors(n_neighbors=15, algorithm="brute").fit(pooled)
        return search.kneighbors(return_distance=False)

    own = graph(points)
    draws = [statistic(own, rng.permutation(len(own))[:_WINDOW]) for _ in range(1000)]
    limit = np.quantile(draws, 0.99)

    def alarms(window: np.ndarray) -> bool:
        pooled = np.vstack([pca.transform(window), points[_WINDOW:]])
        return bool(statistic(graph(pooled), np.arange(len(window))) > limit)

    return alarms


if __name__ == "__main__":
    main("--quick" in sys.argv)
