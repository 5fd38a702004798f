"""BERTopic with NUMAP as its `umap_model`, beside its default."""

import sys
from importlib.util import find_spec
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks import datasets
from benchmarks.tables import mean, report

_INTENTS = 30


def reducers(seed: int) -> dict[str, Any]:
    from umap import UMAP

    from eigenmap_training import NUMAP

    return {
        "NUMAP": NUMAP(5, metric="cosine", min_dist=0, random_state=seed),
        "umap-learn": UMAP(n_components=5, metric="cosine", min_dist=0),
    }


def score_topics(name: str, reducer: Any, seed: int) -> dict[str, float]:
    """Agreement between the topics and the intents, for a random 30 of these."""
    from bertopic import BERTopic

    (X, y), texts, rng = datasets.load(name), datasets.texts(name), np.random.default_rng(seed)
    intents = rng.choice(np.setdiff1d(y, ["oos"]), _INTENTS, replace=False)
    rows = rng.permutation(np.flatnonzero(np.isin(y, intents)))
    train, test = np.split(rows, [len(rows) * 4 // 5])
    model, X = BERTopic(umap_model=reducer), X.astype(np.float32)
    topics = np.array(model.fit_transform(texts[train].tolist(), X[train])[0])
    new_topics = np.array(model.transform(texts[test].tolist(), X[test])[0])
    return {
        "topics": float(topics.max() + 1),
        "AMI": adjusted_mutual_info_score(y[train], topics),
        "outliers": np.mean(topics < 0),
        "AMI, new texts": adjusted_mutual_info_score(y[test], new_topics),
        "outliers, new texts": np.mean(new_topics < 0),
    }


def main(quick: bool) -> None:
    if not find_spec("bertopic"):
        print("skipped: it needs the extra `recipes`", file=sys.stderr)
        return
    rows = []
    for name in datasets.available(datasets.TEXTS):
        for method in reducers(0):
            seeds = range(1 if quick else 3)
            runs = [score_topics(name, reducers(seed)[method], seed) for seed in seeds]
            rows.append({"data": name, "umap_model": method, **mean(runs)})
    report("topics", rows)


if __name__ == "__main__":
    main("--quick" in sys.argv)
