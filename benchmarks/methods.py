"""Compare MultiScale, LaptSNE and Isomap with their papers' figures and with scikit-learn.

Also plot every method on the same data, as results/methods.png.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr
from sklearn import manifold
from sklearn.cluster import KMeans
from sklearn.datasets import make_swiss_roll
from sklearn.metrics import normalized_mutual_info_score, silhouette_score
from sklearn.neighbors import KNeighborsClassifier

from benchmarks import datasets, tables
from benchmarks.fits import fitter
from benchmarks.scores import MapScorer
from eigenmap_training import NUMAP, FitNote, GrEASE, Isomap, LaptSNE, MultiScale

Scores = dict[str, float]

# Sun, Han and Fan, table 2. Their coil20 has 128 x 128 pixels.
_LAPTSNE_PAPER = {
    "digits": {"knn10": 0.990, "nmi": 0.908, "silhouette": 0.754},
    "coil20": {"knn10": 0.986, "nmi": 0.872, "silhouette": 0.795},
}
# Huang et al., table 3: the last of ten stages.
_MULTISCALE_PAPER = {"continuity": 0.977, "spearman": 0.609}


def main(quick: bool) -> None:
    warnings.simplefilter("ignore", FitNote)
    seeds = range(1 if quick else 3)
    tables.report("methods-laptsne", list(_clusters(seeds, quick)))
    if datasets.available(["fashion"]):
        rows = 500 if quick else 5000
        ours = tables.mean([_fashion_scores(rows, seed) for seed in seeds])
        found = [{"method": "MultiScale"} | ours, {"method": "its paper"} | _MULTISCALE_PAPER]
        tables.report("methods-multiscale", found)
    tables.report("methods-held-out", list(_held_out(seeds, quick)))
    tables.report("methods-isomap", list(_swiss_roll(seeds, quick)))
    draw(500 if quick else 2000)


def _clusters(seeds: range, quick: bool) -> Iterator[dict[str, Any]]:
    variants: dict[str, dict[str, Any]] = {"LaptSNE": {}, "contraction=0": {"contraction": 0}}
    variants |= {} if quick else {"optimiser='exact'": {"optimiser": "exact"}}
    for name in datasets.available(["digits"] if quick else list(_LAPTSNE_PAPER)):
        X, y = datasets.load(name)
        for method, settings in variants.items():
            maps = [LaptSNE(**settings, random_state=seed).fit_transform(X) for seed in seeds]
            yield {"set": name, "method": method} | tables.mean(
                [_cluster_scores(Y, y) for Y in maps]
            )
        yield {"set": name, "method": "its paper"} | _LAPTSNE_PAPER[name]


def _cluster_scores(embedding: np.ndarray, y: np.ndarray) -> Scores:
    """Leave-one-out 10-NN accuracy, and the NMI and silhouette of k-means on the embedding."""
    found = KMeans(len(set(y)), n_init=10, random_state=0).fit_predict(embedding)
    return {
        "knn10": np.mean(KNeighborsClassifier(10).fit(embedding, y).predict(None) == y),
        "nmi": normalized_mutual_info_score(y, found),
        "silhouette": silhouette_score(embedding, found),
    }


def _fashion_scores(rows: int, seed: int) -> Scores:
    X = np.random.default_rng(seed).choice(datasets.load("fashion")[0], rows, replace=False) / 255
    embedding = MultiScale(random_state=seed).fit_transform(X)
    return {
        # Continuity is trustworthiness with the two spaces swapped.
        "continuity": manifold.trustworthiness(embedding, X, n_neighbors=15),
        "spearman": spearmanr(pdist(X[:2000]), pdist(embedding[:2000]))[0],
    }


def _held_out(seeds: range, quick: bool) -> Iterator[dict[str, Any]]:
    fits = {
        "MultiScale": fitter(MultiScale),
        "LaptSNE": fitter(LaptSNE),
        "contraction=0": fitter(LaptSNE, contraction=0),
    }
    for name in datasets.available(["digits"] if quick else ["digits", "pendigits"]):
        splits = [datasets.split(name, seed) for seed in seeds]
        scorers = [MapScorer(data) for data in splits]
        for method, fit in fits.items():
            scores = [scorers[seed](*fit(splits[seed], seed)) for seed in seeds]
            yield {"set": name, "method": method} | tables.mean(scores)


def _swiss_roll(seeds: range, quick: bool) -> Iterator[dict[str, Any]]:
    """1,000 times the Procrustes disparity from scikit-learn's Isomap, on held-out rows."""
    rolls = [make_swiss_roll(1500 if quick else 2500, random_state=seed)[0] for seed in seeds]
    theirs = [manifold.Isomap(n_neighbors=10).fit(X[500:]).transform(X[:500]) for X in rolls]
    for landmarks in (None, 50):
        model = Isomap(n_neighbors=10, n_landmarks=landmarks)
        ours = [model.fit(X[500:]).transform(X[:500]) for X in rolls]
        disparity = np.mean([procrustes(*maps)[2] for maps in zip(theirs, ours, strict=True)])
        yield {"landmarks": landmarks or "all rows", "disparity x 1000": 1000 * disparity}


def draw(rows: int) -> None:
    """Plot held-out rows, with a column of panels for each method and a row for each set."""
    digits, classes = datasets.load("digits")
    roll, turn = make_swiss_roll(2 * rows, random_state=0)
    sets = {
        "handwritten digits": (digits[: 2 * rows], classes[: 2 * rows], "tab10"),
        "swiss roll": (roll, turn, "viridis"),
    }
    methods = [GrEASE, NUMAP, MultiScale, LaptSNE, Isomap]
    figure = Figure(figsize=(13, 5.6), dpi=130, layout="constrained")
    grid = figure.subplots(len(sets), len(methods))
    for panels, (name, (X, colors, palette)) in zip(grid, sets.items(), strict=True):
        panels[0].set_ylabel(name, fontsize=12)
        for panel, method in zip(panels, methods, strict=True):
            embedding = method(n_components=2).fit(X[::2]).transform(X[1::2])
            panel.scatter(*embedding.T, c=colors[1::2], cmap=palette, s=6, linewidths=0)
            panel.set(xticks=[], yticks=[])
            panel.set_aspect("equal", "datalim")
            panel.spines[:].set_color("0.85")
    for panel, method in zip(grid[0], methods, strict=True):
        panel.set_title(method.__name__)
    path = tables.result_path("methods.png")
    figure.savefig(path)
    Image.open(path).convert("RGB").quantize().save(path, optimize=True)


if __name__ == "__main__":
    main("--quick" in sys.argv)
