"""One signature for every method: (split, seed) -> (training embedding, test embedding)."""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.datasets import Split

Embeddings = tuple[np.ndarray, np.ndarray]
Fit = Callable[[Split, int], Embeddings]


def fitter(estimator: Any, **settings: Any) -> Fit:
    """Adapt a scikit-learn style estimator class to `Fit`."""

    def fit(data: Split, seed: int) -> Embeddings:
        return _embed(estimator(metric=data.metric, random_state=seed, **settings), data)

    return fit


def _embed(model: Any, data: Split) -> Embeddings:
    return model.fit_transform(data.train), model.transform(data.test)


def umap_learn(data: Split, seed: int) -> Embeddings:
    """The seed is not passed on, because a seeded umap-learn runs on one core only."""
    from umap import UMAP

    return _embed(UMAP(metric=data.metric), data)


def open_tsne(data: Split, seed: int) -> Embeddings:
    from openTSNE import TSNE

    fitted = TSNE(metric=data.metric, random_state=seed, n_jobs=-1).fit(data.train)
    return np.asarray(fitted), np.asarray(fitted.transform(data.test))


def has_parametric_umap() -> bool:
    """umap-learn's ParametricUMAP needs TensorFlow, which only the `parametric` extra installs."""
    return importlib.util.find_spec("tensorflow") is not None


def parametric_umap(data: Split, seed: int) -> Embeddings:
    from umap.parametric_umap import ParametricUMAP

    return fitter(ParametricUMAP, keras_fit_kwargs={"verbose": 0})(data, seed)


PEERS: dict[str, Fit] = {"umap-learn": umap_learn, "openTSNE": open_tsne}
