"""Map query cells onto a reference from raw counts, beside scanpy.

The cells are EIGENMAP_DATA/files/pbmc3k_counts.h5ad, with their types in `obs["cell_type"]`.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from benchmarks.tables import mean, report
from eigenmap_training import NUMAP, FitNote

Cells = Any
"""An AnnData of raw counts."""
Mapping = tuple[np.ndarray, Callable[[Cells], np.ndarray]]
"""The reference's map, and a function that places a query on it."""

_THINNING = 0.2
_ABSENT_TYPES = ["B", "NK", "DC", "CD8 T", "Platelet"]


def split(cells: Cells, seed: int) -> tuple[Cells, Cells]:
    order, cut = np.random.default_rng(seed).permutation(len(cells)), len(cells) * 4 // 5
    return cells[order[:cut]].copy(), cells[order[cut:]].copy()


def thinned(cells: Cells, seed: int) -> Cells:
    """Keep each molecule with a probability of a fifth, as a shallower protocol would."""
    cells = cells.copy()
    cells.X.data[:] = np.random.default_rng(seed).binomial(cells.X.data.astype(int), _THINNING)
    return cells


def usual_components(reference: Cells) -> Callable[[Cells], np.ndarray]:
    """scanpy's usual steps, with the genes, statistics and axes of the reference."""
    import scanpy as sc

    def log_normalized(cells: Cells) -> Cells:
        cells = cells.copy()
        sc.pp.normalize_total(cells, target_sum=1e4)
        sc.pp.log1p(cells)
        return cells

    fitted = log_normalized(reference)
    sc.pp.filter_genes(fitted, min_cells=3)
    sc.pp.highly_variable_genes(fitted, n_top_genes=2000, subset=True)
    sc.pp.scale(fitted, max_value=10)
    sc.pp.pca(fitted, 50)
    center, std = (fitted.var[name].to_numpy() for name in ("mean", "std"))

    def components(cells: Cells) -> np.ndarray:
        scaled = (log_normalized(cells)[:, fitted.var_names].X.toarray() - center) / std
        return scaled.clip(-10, 10) @ fitted.varm["PCs"]

    return components


def by_numap(reference: Cells) -> Mapping:
    model = NUMAP(scale="counts").fit(reference)
    return model.embedding_, model.transform


def by_hand(reference: Cells, estimator: Any) -> Mapping:
    components = usual_components(reference)
    Y = estimator.fit_transform(components(reference))
    return Y, lambda query: estimator.transform(components(query))


def label_transfer(cells: Cells, fit: Callable[[Cells], Mapping], seed: int) -> dict[str, float]:
    reference, query = split(cells, seed)
    Y, place = fit(reference)
    classifier = KNeighborsClassifier(5).fit(Y, reference.obs["cell_type"])
    return {
        name: classifier.score(place(each), query.obs["cell_type"])
        for name, each in [("knn5", query), ("knn5, a fifth of the counts", thinned(query, seed))]
    }


def absent_type(cells: Cells, cell_type: str, folder: Path) -> dict[str, object]:
    """Fit without one type. The query is the held-out cells, and every cell of that type."""
    is_absent = (cells.obs["cell_type"] == cell_type).to_numpy()
    reference, known = split(cells[~is_absent], 0)
    model = eigenmap.load(NUMAP(scale="counts").fit(reference).save(folder))
    new, old, shallow = map(model.embed, (cells[is_absent], known, thinned(known, 0)))
    is_new = np.arange(is_absent.sum() + len(known)) < is_absent.sum()
    return {
        "absent type": cell_type,
        "AUROC": roc_auc_score(is_new, np.r_[new["novelty"], old["novelty"]]),
        "flagged": float(new["novel"].mean()),
        "others flagged": float(old["novel"].mean()),
        "others, a fifth of the counts": float(shallow["novel"].mean()),
    }


def main(quick: bool) -> None:
    path = Path(os.environ.get("EIGENMAP_DATA", "")) / "files" / "pbmc3k_counts.h5ad"
    if not (path.exists() and find_spec("scanpy")):
        print(f"skipped: it needs {path} and the extra `recipes`", file=sys.stderr)
        return
    import scanpy as sc
    from umap import UMAP

    warnings.simplefilter("ignore", FitNote)
    cells, seeds = sc.read_h5ad(path), range(1 if quick else 5)
    methods: dict[str, Callable[[Cells], Mapping]] = {
        'NUMAP(scale="counts")': by_numap,
        "scanpy, then NUMAP": lambda reference: by_hand(reference, NUMAP()),
        "scanpy, then umap-learn": lambda reference: by_hand(reference, UMAP()),
    }
    rows = [
        {"method": name, **mean([label_transfer(cells, fit, seed) for seed in seeds])}
        for name, fit in methods.items()
    ]
    report("cells", rows)
    with tempfile.TemporaryDirectory() as folder:
        absent = _ABSENT_TYPES[:1] if quick else _ABSENT_TYPES
        report("cell_novelty", [absent_type(cells, name, Path(folder)) for name in absent])


if __name__ == "__main__":
    main("--quick" in sys.argv)
