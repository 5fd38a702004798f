"""The time of a warm fit, beside umap-learn and two implementations of UMAP in Rust."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from manifolds_rs import UMAP as ManifoldsUMAP
from umap import UMAP
from umapers import Umap

from benchmarks import datasets, tables
from benchmarks.timing import timed
from eigenmap_training import NUMAP

_NAMES = ["wine", "digits", "waveform", "pendigits", "appliances", *datasets.TEXTS, "mnist"]
_APPROXIMATE_INDEXES = ["ivf", "hnsw", "nndescent", "annoy"]
# manifolds-rs's exact indexes are tried on tables of at most this many cells.
_MAX_EXACT_CELLS = 10**6
# A fit that takes longer than this many seconds is not repeated.
_REPEAT_SECONDS = 15


def main(quick: bool) -> None:
    warnings.simplefilter("ignore")
    # Above 4,096 rows umap-learn compiles its approximate search, once for each metric.
    rows = np.random.default_rng(0).normal(size=(4200, 20)).astype(np.float32)
    for method in (NUMAP, UMAP):
        for metric in ("euclidean",) if quick else ("euclidean", "cosine"):
            for n in (200, len(rows)):
                method(metric=metric).fit(rows[:n])
    names = datasets.available(_NAMES[:2] if quick else _NAMES)
    tables.report("fit-time", [_compare(name, 1 if quick else 3) for name in names])


def _compare(name: str, repeats: int) -> dict[str, Any]:
    data = datasets.split(name)
    index = _fastest_index(data)
    methods: dict[str, Callable[..., Any]] = {
        "eigenmap": NUMAP,
        "umap-learn": UMAP,
        "manifolds-rs": partial(ManifoldsUMAP, ann=index),
        "umapers": Umap,
    }
    runs: dict[str, list[float]] = {label: [] for label in methods}
    for _ in range(repeats):
        for label, method in methods.items():
            if sum(runs[label][:1]) < _REPEAT_SECONDS:
                runs[label].append(timed(method(metric=data.metric).fit_transform, data.train)[1])
    seconds = {label: float(np.median(times)) for label, times in runs.items()}
    ratios = {f"ours / {label}": seconds["eigenmap"] / seconds[label] for label in list(runs)[1:]}
    print(name, seconds, file=sys.stderr)
    row = {"set": name, "rows": len(data.train)} | {f"{k}, s": s for k, s in seconds.items()}
    return row | ratios | {"manifolds-rs's index": index}


def _fastest_index(data: datasets.Split) -> str:
    def seconds(index: str) -> float:
        method = ManifoldsUMAP(metric=data.metric, ann=index, n_epochs=1, init="random")
        return timed(method.fit_transform, data.train)[1]

    exact = ["exhaustive", "kmknn"] if data.train.size <= _MAX_EXACT_CELLS else []
    return min(exact + _APPROXIMATE_INDEXES, key=seconds)


if __name__ == "__main__":
    main("--quick" in sys.argv)
