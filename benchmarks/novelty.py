"""`novelty` beside three simple detectors, and `cluster` beside umap-learn with HDBSCAN.

Name some of the parts on the command line to run only those: shares, small, classes, faults,
clusters.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.metrics import adjusted_mutual_info_score, average_precision_score, roc_auc_score
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors
from sklearn.preprocessing import StandardScaler

import eigenmap
from benchmarks import datasets, fits, tables
from eigenmap_training import NUMAP, FitNote, GrEASE

Score = Callable[[np.ndarray], np.ndarray]
Rows = list[dict[str, object]]

_FAULT_START = 160
# With this many held-out rows, a share of 1% is known to a fifth.
_SHARE_ROWS = 3000


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    parts = {
        "shares": _shares,
        "small": _small,
        "classes": _classes,
        "faults": _faults,
        "clusters": _clusters,
    }
    for name in [name for name in parts if name in sys.argv] or parts:
        if rows := parts[name](quick):
            tables.report(f"novelty-{name}", rows)


def _shares(quick: bool) -> Rows:
    """The share of ordinary held-out rows that are novel, over several splits of a small set."""
    rows: Rows = []
    for name in datasets.available(["digits"] if quick else datasets.NAMES + datasets.TEXTS):
        data = datasets.split(name)
        n_splits = 1 if quick else min(10, 1 + _SHARE_ROWS // len(data.test))
        splits = [data, *(datasets.split(name, seed) for seed in range(1, n_splits))]
        novelty = np.concatenate([_novelty(s.train, metric=s.metric)(s.test) for s in splits])
        share = 100 * np.mean(novelty > 1)
        rows.append({"set": name, "rows": len(data.train), "splits": n_splits, "novel, %": share})
    return rows


def _small(quick: bool) -> Rows:
    """The range of that share over six fits of a thousand wide rows."""
    rows: Rows = []
    for name in datasets.available([] if quick else ["kmnist_test", "mnist", *datasets.TEXTS]):
        splits = (datasets.split(name, seed) for seed in range(6))
        novelty = (_novelty(s.train[:1000], metric=s.metric)(s.test) for s in splits)
        shares = [100 * np.mean(each > 1) for each in novelty]
        rows.append({"set": name, "least novel, %": min(shares), "most": max(shares)})
    return rows


def _classes(quick: bool) -> Rows:
    """AUROC of the rows of withheld classes, a tenth of all, against new rows of the others."""
    rows: Rows = []
    names = ["digits"] if quick else ["digits", "pendigits", "kmnist_test", *datasets.TEXTS]
    for name in datasets.available(names):
        runs = []
        for seed in range(1 if quick else 3):
            data = datasets.split(name, seed)
            classes = np.random.default_rng(seed).permutation(np.unique(data.y_train))
            withheld = classes[: max(2, len(classes) // 10)]
            train = data.train[~np.isin(data.y_train, withheld)]
            is_new = np.isin(data.y_test, withheld)
            scores = _detectors(train, metric=data.metric).items()
            runs.append({key: roc_auc_score(is_new, score(data.test)) for key, score in scores})
        rows.append({"set": name} | tables.mean(runs))
    return rows


def _faults(quick: bool) -> Rows:
    """The plant's faulty rows found at 1% false alarms, and the servers' mean average precision."""
    if not datasets.available(["plant"]):
        return []
    folder = Path(os.environ["EIGENMAP_DATA"])
    plant, detected = np.load(folder / "plant.npz"), {}
    faulty = np.concatenate(plant["faults"][:, _FAULT_START:])
    for key, score in _sensor_detectors(plant["train"]).items():
        detected[key] = np.mean(score(faulty) > np.quantile(score(plant["normal"]), 0.99))
    runs = []
    for server in map(np.load, sorted(folder.glob("server_*.npz"))[: 1 if quick else None]):
        scores, test = _sensor_detectors(server["train"]).items(), server["test"]
        runs.append({key: average_precision_score(server["fault"], f(test)) for key, f in scores})
    return [
        {"set": "plant, detected"} | detected,
        {"set": "servers, precision"} | tables.mean(runs),
    ]


def _clusters(quick: bool) -> Rows:
    """Adjusted mutual information of held-out rows' clusters with their classes."""
    rows: Rows = []
    names = ["digits"] if quick else ["digits", "pendigits", "kmnist_test", *datasets.TEXTS]
    for name in datasets.available(names):
        data = datasets.split(name)
        model, n_classes = _saved(NUMAP(metric=data.metric).fit(data.train)), len(set(data.y_train))
        k_means = KMeans(n_classes, random_state=0).fit(data.train)
        found = {
            "eigenmap": model.embed(data.test, "cluster")["cluster"],
            "umap-learn, HDBSCAN": _umap_clusters(data),
            "k-means, told the count": k_means.predict(data.test),
        }
        scores = {key: adjusted_mutual_info_score(data.y_test, each) for key, each in found.items()}
        rows.append({"set": name, "classes": n_classes, "found": len(model.clusters)} | scores)
    return rows


def _umap_clusters(data: datasets.Split) -> np.ndarray:
    """A new row gets the cluster of the nearest training row that HDBSCAN did not call noise."""
    train, test = fits.umap_learn(data, 0)
    labels = HDBSCAN(min_cluster_size=15, copy=True).fit_predict(train)
    return KNeighborsClassifier(1).fit(train[labels >= 0], labels[labels >= 0]).predict(test)


def _saved(estimator: NUMAP | GrEASE) -> eigenmap.Model:
    with tempfile.TemporaryDirectory() as folder:
        return eigenmap.load(estimator.save(folder))


def _novelty(train: np.ndarray, **settings: object) -> Score:
    """Novelty depends on neither the networks nor the layout, so this fits as little as it can."""
    model = _saved(GrEASE(1, max_iter=1).set_params(**settings).fit(train))
    return lambda rows: model.embed(rows, "novelty")["novelty"]


def _detectors(train: np.ndarray, **settings: object) -> dict[str, Score]:
    mean, covariance = train.mean(0), np.cov(train.T)
    variances, axes = np.linalg.eigh(covariance)
    whitening = (axes / np.sqrt(variances + 1e-3 * variances.mean())).astype(np.float32)
    plain, whitened = _neighbors(train), _neighbors(train @ whitening)
    return {
        "eigenmap": _novelty(train, **settings),
        "5 neighbours": plain,
        "5 whitened neighbours": lambda rows: whitened(rows @ whitening),
        "Mahalanobis": lambda rows: np.linalg.norm((rows - mean) @ whitening, axis=1),
    }


def _sensor_detectors(train: np.ndarray) -> dict[str, Score]:
    scale = StandardScaler().fit(train).transform
    scores = _detectors(scale(train), series=True).items()
    return {key: lambda rows, score=score: score(scale(rows)) for key, score in scores}


def _neighbors(train: np.ndarray) -> Score:
    index = NearestNeighbors(n_neighbors=5, algorithm="brute").fit(train)
    return lambda rows: index.kneighbors(rows)[0].mean(1)


if __name__ == "__main__":
    main("--quick" in sys.argv)
