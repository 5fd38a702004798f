"""Whether explanations name the right neighbour and the right column, and what they cost."""

import os
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import paired_distances
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

import eigenmap
from benchmarks import datasets, tables
from benchmarks.timing import folder_megabytes, interleaved
from eigenmap.metadata import MAX_TEXT_LENGTH
from eigenmap_training import NUMAP

# For four faults of the Tennessee Eastman process, the variable that responds, counting from 0.
_FAULTY_COLUMNS = {5: 51, 7: 44, 11: 50, 17: 20}
_FAULT_START = 160


def main(quick: bool) -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        names = datasets.available(["digits"] if quick else [*datasets.TEXTS, "digits"])
        tables.report("explanations", [_neighbors(name, Path(scratch) / name) for name in names])
        if not quick and datasets.available(["plant"]):
            tables.report("explanations-columns", _columns(Path(scratch) / "plant"))


def _neighbors(name: str, folder: Path) -> dict[str, Any]:
    data = datasets.split(name)
    model = eigenmap.load(NUMAP(metric=data.metric).fit(data.train, data.y_train).save(folder))
    firsts = [found["neighbors"][0] for found in model.explain(data.test, k=1)]
    labels, named = [first["label"] for first in firsts], [int(first["id"]) for first in firsts]
    true = paired_distances(data.test, data.train[named], metric=data.metric)
    ratios = np.array([first["distance"] for first in firsts])[true > 1e-4] / true[true > 1e-4]
    exact = KNeighborsClassifier(1, metric=data.metric).fit(data.train, data.y_train)
    search, row = NearestNeighbors(metric=data.metric).fit(data.train), data.test[:1]
    calls = [(lambda: model.explain(row), 100), (lambda: search.kneighbors(row), 20)]
    ours, theirs = interleaved(calls, 3)
    return {
        "set": name,
        "first neighbour's label": float(np.mean(labels == data.y_test.astype(str))),
        "exact 1-NN": float(exact.score(data.test, data.y_test)),
        "distance / the true one: 10%, 50%, 90%": np.quantile(ratios, [0.1, 0.5, 0.9]).tolist(),
        "one row, ms": 1e3 * ours,
        "scikit-learn's search / ours": theirs / ours,
        "folder, MB": folder_megabytes(model.folder),
    } | _size_with_texts(name, folder)


def _size_with_texts(name: str, folder: Path) -> dict[str, float]:
    """The folder's size with ids, and with the longest texts. Random letters compress little."""
    data, rng = datasets.split(name), np.random.default_rng(0)
    letters = rng.integers(ord("a"), ord("z") + 1, (len(data.train), MAX_TEXT_LENGTH), np.uint8)
    texts = [row.tobytes().decode() for row in letters]
    fitted = NUMAP(metric=data.metric).fit(data.train, ids=[t[:36] for t in texts], texts=texts)
    return {"with texts, MB": folder_megabytes(fitted.save(folder))}


def _columns(folder: Path) -> list[dict[str, Any]]:
    """The share of faulty rows whose first column is the faulty one, beside the largest z-score."""
    with np.load(Path(os.environ["EIGENMAP_DATA"]) / "plant.npz") as plant:
        train, runs = plant["train"], dict(zip(plant["fault_ids"], plant["faults"], strict=True))
    model = eigenmap.load(NUMAP(scale="standard", series=True).fit(train).save(folder))
    results = []
    for fault, column in _FAULTY_COLUMNS.items():
        rows = runs[fault][_FAULT_START:]
        ours = np.array([found["columns"][0]["index"] for found in model.explain(rows, k=1)])
        z_scores = np.abs((rows - train.mean(0)) / train.std(0)).argmax(1)
        shares = {"explain": ours == column, "largest z-score": z_scores == column}
        results.append({"fault": fault} | {name: float(s.mean()) for name, s in shares.items()})
    return results


if __name__ == "__main__":
    main("--quick" in sys.argv)
