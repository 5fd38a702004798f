"""Compare classification from 100 labels with k-NN on the same labels."""

import sys
import warnings

import numpy as np
from sklearn.neighbors import KNeighborsClassifier

from benchmarks import datasets, tables
from eigenmap_training import FitNote, GrEASE

_LABELS = 100


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    names = datasets.available(["digits"] if quick else ["digits", "mnist"])
    seeds = range(1 if quick else 3)
    rows = [{"set": name} | tables.mean([_accuracies(name, s) for s in seeds]) for name in names]
    tables.report("classes", rows)


def _accuracies(name: str, seed: int) -> dict[str, float]:
    data = datasets.split(name, seed)
    classes, true = data.y_train.astype(int), data.y_test.astype(int)
    few = np.where(np.arange(len(classes)) < _LABELS, classes, -1)
    found = {}
    for modes in (10, 20):
        grease = GrEASE(modes, classify=True, random_state=seed).fit(data.train, few)
        found[f"{modes} modes"] = np.mean(grease.predict(data.test) == true)
    peers = (KNeighborsClassifier(k).fit(data.train[:_LABELS], few[:_LABELS]) for k in (1, 3, 5))
    return found | {"k-NN, best k": max(peer.score(data.test, true) for peer in peers)}


if __name__ == "__main__":
    main("--quick" in sys.argv)
