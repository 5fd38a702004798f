"""What umap-learn's users expect: its metrics, supervised maps, and a map of theirs to adopt."""

import sys

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.metrics import pairwise_distances

from benchmarks import datasets
from benchmarks.datasets import Split
from benchmarks.fits import Embeddings
from benchmarks.scores import MapScorer
from benchmarks.tables import report

_METRICS = ["correlation", "hellinger", "manhattan", "jaccard", "hamming"]
_METRIC_SETS = ["digits", "pendigits", "kmnist_test", "text_clinc150"]
_METRIC_ROWS = 3000
_ADOPTED_SETS = ["digits", "sc_zhengmix8eq", "waveform", "pendigits", "fashion"]
_SUPERVISED_SETS = ["waveform", "fashion"]


def metric_split(name: str, metric: str) -> Split:
    """Up to 3,000 unscaled rows; texts become counts of words.

    For the Jaccard distance, values are split at half their maximum. For the Hamming distance,
    they are cut into four categories, which are numbered in no order.
    """
    X, y = datasets.load(name)
    chosen = np.random.default_rng(0).permutation(len(X))[:_METRIC_ROWS]
    if name in datasets.TEXTS:
        X = CountVectorizer(min_df=2).fit_transform(datasets.texts(name)[chosen]).toarray()
        X, chosen = X[X.any(axis=1)], chosen[X.any(axis=1)]
    else:
        X = X[chosen] / X.max()
        if metric == "jaccard":
            X = X > 0.5
        elif metric == "hamming":
            X = np.array([0, 3, 1, 2])[np.digitize(X, [0.25, 0.5, 0.75])]
    X, y, cut = X.astype(np.float32), y[chosen], len(X) * 4 // 5
    return Split(X[:cut], X[cut:], y[:cut], y[cut:], metric)


def umap_map(data: Split, supervised: bool = False) -> Embeddings:
    from umap import UMAP

    y = np.unique(data.y_train, return_inverse=True)[1] if supervised else None
    model = UMAP(metric=data.metric)
    return model.fit_transform(data.train, y), model.transform(data.test)


def neighbors_kept(data: Split, train: np.ndarray, test: np.ndarray) -> float:
    """The share of a test row's 15 nearest training rows on the map that are so in the metric.

    A row that ties with the 15th nearest counts as one of them.
    """
    if data.metric == "hellinger":
        true = pairwise_distances(np.sqrt(data.test), np.sqrt(data.train), "cosine")
    else:
        kind = bool if data.metric == "jaccard" else float
        true = pairwise_distances(data.test.astype(kind), data.train.astype(kind), data.metric)
    # umap-learn gives NaN to a row that it finds disconnected.
    test, train = (np.nan_to_num(Y, nan=1e4) for Y in (test, train))
    found = pairwise_distances(test, train).argsort(axis=1)[:, :15]
    return float(np.mean(np.take_along_axis(true, found, 1) <= np.sort(true)[:, 14:15]))


def compare_metric(name: str, metric: str) -> dict[str, object]:
    from eigenmap_training import NUMAP

    data = metric_split(name, metric)
    model = NUMAP(metric=metric).fit(data.train)
    return {
        "data": name,
        "metric": metric,
        "NUMAP": neighbors_kept(data, model.embedding_, model.transform(data.test)),
        "umap-learn": neighbors_kept(data, *umap_map(data)),
    }


def compare_adopted(name: str) -> dict[str, object]:
    from eigenmap_training import NUMAP

    data = datasets.split(name)
    Y, peer_test = umap_map(data)
    model, score = NUMAP().fit(data.train, embedding=Y), MapScorer(data)
    ours, peer = score(Y, model.transform(data.test)), score(Y, peer_test)
    moved = np.linalg.norm(model.embedding_ - Y, axis=1) / np.ptp(Y, axis=0).max()
    median = float(100 * np.median(moved))
    return {"data": name, "moved, % of width": median, **_side_by_side(ours, peer)}


def compare_supervised(name: str) -> dict[str, object]:
    from eigenmap_training import NUMAP

    data = datasets.split(name)
    score, model = MapScorer(data), NUMAP(target_weight=0.5).fit(data.train, data.y_train)
    ours = score(model.embedding_, model.transform(data.test))
    peer = score(*umap_map(data, supervised=True))
    return {"data": name, **_side_by_side(ours, peer)}


def _side_by_side(ours: dict[str, float], peer: dict[str, float]) -> dict[str, float]:
    sides = {"": ours, ", umap-learn": peer}
    return {name + side: sides[side][name] for name in ("knn5", "recall15") for side in sides}


def main(quick: bool) -> None:
    def sets(names: list[str]) -> list[str]:
        return datasets.available(names[:1] if quick else names)

    report("metrics", [compare_metric(n, m) for n in sets(_METRIC_SETS) for m in _METRICS])
    report("adopted", [compare_adopted(name) for name in sets(_ADOPTED_SETS)])
    report("supervised", [compare_supervised(name) for name in sets(_SUPERVISED_SETS)])


if __name__ == "__main__":
    main("--quick" in sys.argv)
