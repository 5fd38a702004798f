"""Score and plot the embeddings of NUMAP, umap-learn and openTSNE on held-out rows."""

import sys
import warnings
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks import datasets, tables
from benchmarks.fits import PEERS, Embeddings, fitter
from benchmarks.scores import MapScorer
from eigenmap_training import NUMAP

# openTSNE takes minutes a fit, so it runs on the first split only, and not above this size.
_OPEN_TSNE_ROWS = 20_000
_FITS = {"NUMAP": fitter(NUMAP), "refine=False": fitter(NUMAP, refine=False)} | PEERS


def main(quick: bool) -> None:
    warnings.simplefilter("ignore")
    names = datasets.available(["wine", "digits"] if quick else datasets.NAMES + datasets.TEXTS)
    runs: dict[tuple[str, str], list[dict[str, float]]] = defaultdict(list)
    for name in names:
        for seed in range(1 if quick else 3):
            data = datasets.split(name, seed)
            score, maps = MapScorer(data), {}
            for method, fit in _FITS.items():
                if method == "openTSNE" and (seed or len(data.train) > _OPEN_TSNE_ROWS):
                    continue
                maps[method] = fit(data, seed)
                runs[name, method].append(score(*maps[method]))
            if seed == 0:
                _draw(name, maps, data.y_train)
        print(name, "is done", file=sys.stderr)
    means = {key: tables.mean(scores) for key, scores in runs.items()}
    tables.report("maps", [{"set": s, "method": m} | scores for (s, m), scores in means.items()])
    _report_means(means, [name for name in names if name not in datasets.TEXTS])
    tables.report("maps-against-umap-learn", [_against_umap_learn(means, name) for name in names])


def _report_means(means: dict[tuple[str, str], dict[str, float]], names: list[str]) -> None:
    """Average over all the sets, and over those that openTSNE ran on."""
    shared = [name for name in names if (name, "openTSNE") in means]
    rows = [
        {"sets": len(sets), "method": method} | tables.mean([means[name, method] for name in sets])
        for sets in ([names, shared] if shared != names else [names])
        for method in _FITS
        if all((name, method) in means for name in sets)
    ]
    tables.report("maps-means", rows)


def _against_umap_learn(
    means: dict[tuple[str, str], dict[str, float]], name: str
) -> dict[str, Any]:
    ours, theirs = means[name, "NUMAP"], means[name, "umap-learn"]
    row = {f"{score} x": ours[score] / theirs[score] for score in ("recall15", "evenness")}
    gaps = {f"{s} +": ours[s] - theirs[s] for s in ("distance_rank", "knn5") if s in ours}
    return {"set": name} | row | gaps


def _draw(name: str, maps: dict[str, Embeddings], y: np.ndarray | None) -> None:
    """Plot the training rows coloured by class, with the test rows over them in black."""
    figure = Figure(figsize=(4.5 * len(maps), 4.7), dpi=110, layout="constrained")
    for panel, (method, (train, test)) in zip(
        figure.subplots(1, len(maps)), maps.items(), strict=True
    ):
        classes = np.zeros(len(train)) if y is None else np.unique(y, return_inverse=True)[1]
        palette, size = "tab10" if classes.max() < 10 else "tab20", min(14, 16_000 / len(train))
        panel.scatter(*train.T, c=classes, cmap=palette, s=size, linewidths=0)
        panel.scatter(*test[:2500].T, c="black", s=max(0.6, size / 5), linewidths=0)
        panel.set(title=f"{name}: {method}", xticks=[], yticks=[])
        panel.set_aspect("equal", "datalim")
    figure.savefig(tables.result_path(f"map-{name}.png"))


if __name__ == "__main__":
    main("--quick" in sys.argv)
