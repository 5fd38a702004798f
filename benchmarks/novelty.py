"""How many ordinary held-out rows are flagged, and how well strange rows are told from them."""

import sys
import tempfile
import warnings

import numpy as np
from sklearn.metrics import roc_auc_score

import eigenmap
from benchmarks import datasets, tables
from eigenmap_training import NUMAP, FitNote


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    rows, has_strangers = [], bool(datasets.available(["kmnist_test"]))
    for name in datasets.available(["digits"] if quick else datasets.NAMES):
        runs = []
        for seed in range(1 if quick else 3):
            data = datasets.split(name, seed)
            # Novelty owes nothing to the networks or the layout, so they get a single step.
            numap = NUMAP(random_state=seed, max_iter=1).fit(data.train)
            with tempfile.TemporaryDirectory() as folder:
                model = eigenmap.load(numap.save(folder))
            ordinary = model.embed(data.test, ["novelty", "novel"])
            runs.append({"novel, %": 100 * ordinary["novel"].mean()})
            if name in ("mnist", "fashion") and has_strangers:
                strange = model.embed(datasets.split("kmnist_test").train, "novelty")["novelty"]
                both = np.concatenate([ordinary["novelty"], strange])
                runs[-1]["AUROC, kmnist"] = roc_auc_score(
                    np.arange(len(both)) >= len(data.test), both
                )
        rows.append({"set": name} | tables.mean(runs))
    tables.report("novelty", rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
