"""Repeat two experiments of the NUMAP paper (Ben-Ari, Yacobi and Shaham, 2025).

The first is its table 2, for the paper's algorithm (`anchor=0`), for the same with our anchor
penalties (`anchor=1`), and for Parametric UMAP. The second is its simulated time series, in which
a group moves from one cluster to another.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import datasets, tables
from benchmarks.fits import Fit, fitter, has_parametric_umap, parametric_umap
from benchmarks.scores import MapScorer
from eigenmap_training import NUMAP, FitNote

# The paper's number of eigenvectors for each set, from its appendix G.
_N_SPECTRAL = {"wine": 10, "banknote": 3, "appliances": 10}
# The small sets have few test rows, and their scores vary much between splits.
_N_SPLITS = {"wine": 10, "banknote": 10, "appliances": 3}
# Parametric UMAP takes minutes for one fit.
_N_PARAMETRIC_SPLITS = {"wine": 3, "banknote": 3, "appliances": 1}
_PUBLISHED = {
    "wine": {"knn5": ".956 ± .033", "grassmann": ".461 ± .161"},
    "banknote": {"knn5": ".988 ± .002", "grassmann": ".570 ± .122"},
    "appliances": {"grassmann": ".244 ± .015"},
}
_PUBLISHED_PARAMETRIC_GRASSMANN = {
    "wine": ".502 ± .146",
    "banknote": ".685 ± .035",
    "appliances": ".769 ± .262",
}


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    if not has_parametric_umap():
        print("skipped Parametric UMAP: install the `parametric` extra", file=sys.stderr)
    names = datasets.available(["wine"] if quick else list(_PUBLISHED))
    rows = [row for name in names for row in _table_2(name, 1 if quick else _N_SPLITS[name])]
    tables.report("paper", rows)
    count = 1000 if quick else 5000
    tables.report("paper-transition", [_transition(refine, count) for refine in (True, False)])


def _methods(name: str) -> dict[str, Fit]:
    settings = {"refine": False, "n_spectral": _N_SPECTRAL[name]}
    methods = {f"anchor={anchor}": fitter(NUMAP, anchor=anchor, **settings) for anchor in (0, 1)}
    return methods | ({"Parametric UMAP": parametric_umap} if has_parametric_umap() else {})


def _table_2(name: str, n_splits: int) -> Iterator[dict[str, Any]]:
    """Each score's mean and standard deviation over the splits."""
    yield {"set": name, "method": "NUMAP, as published"} | _PUBLISHED[name]
    published = {"grassmann": _PUBLISHED_PARAMETRIC_GRASSMANN[name]}
    yield {"set": name, "method": "Parametric UMAP, as published"} | published
    splits = [datasets.split(name, seed) for seed in range(n_splits)]
    scorers = [MapScorer(data) for data in splits]
    for method, fit in _methods(name).items():
        chosen = splits[: _N_PARAMETRIC_SPLITS[name] if fit is parametric_umap else None]
        runs = [scorers[seed](*fit(data, seed)) for seed, data in enumerate(chosen)]
        scores = {key: [run[key] for run in runs] for key in runs[0] if key != "evenness"}
        cells = {key: f"{np.mean(each):.3f} ± {np.std(each):.3f}" for key, each in scores.items()}
        yield {"set": name, "method": method} | cells


def _transition(refine: bool, count: int) -> dict[str, Any]:
    """The worst steps and the worst end point over five random simulations."""
    runs = np.array([_progress(refine, count, seed) for seed in range(5)])
    steps = np.diff(runs)
    worst = {"least step": steps.min(), "largest step": steps.max(), "least end": runs[:, -1].min()}
    return {"refine": str(refine)} | {name: float(value) for name, value in worst.items()}


def _progress(refine: bool, count: int, seed: int) -> list[float]:
    """The moving group's median position at each of ten times, on the line between two clusters.

    0 is the first cluster and 1 the second. The map is fitted on the first two times only.
    """
    rng = np.random.default_rng(seed)
    first, second = rng.normal(0, 0.6, (2, 3, 10))
    direction = rng.normal(size=10)

    def group(share: float, size: float) -> np.ndarray:
        latent = rng.normal(size=(int(size * count), 3))
        target = np.tanh(latent) @ second + 20 * direction / np.linalg.norm(direction)
        return rng.normal((1 - share) * latent @ first + share * target, 0.3)

    moving = [group(share, 0.25) for share in np.linspace(0, 1, 10)]
    fixed = [group(0, 0.75), group(1, 0.75)]
    numap = NUMAP(refine=refine, random_state=seed).fit(np.vstack(fixed + moving[:2]))
    start, end, *medians = (np.median(numap.transform(rows), 0) for rows in fixed + moving)
    return ((medians - start) @ (end - start) / np.sum((end - start) ** 2)).tolist()


if __name__ == "__main__":
    main("--quick" in sys.argv)
