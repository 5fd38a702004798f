"""The two multivariate tests that drift libraries offer, written here with scikit-learn.

Each compares a window with 1,000 training rows, and alarms at p < 0.01.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import mannwhitneyu
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics.pairwise import euclidean_distances

Test = Callable[[np.ndarray], bool]

_REFERENCE_ROWS, _LEVEL, _PERMUTATIONS = 1000, 0.01, 300


def mmd(train: np.ndarray) -> Test:
    """Maximum mean discrepancy (Gretton et al., 2012): a Gaussian kernel of the median width."""
    reference, rng = _reference(train), np.random.default_rng(0)

    def alarms(window: np.ndarray) -> bool:
        squared = euclidean_distances(np.vstack([reference, window]), squared=True)
        kernel = np.exp(-squared / np.median(squared[::7, ::7]))
        sizes = np.array([len(reference), len(window)])
        signs = np.repeat([1, -1] / sizes, sizes).astype(np.float32)
        weights = np.array([signs, *(rng.permutation(signs) for _ in range(_PERMUTATIONS))])
        statistics = (weights @ kernel * weights).sum(axis=1)
        return bool(np.mean(statistics >= statistics[0]) < _LEVEL)

    return alarms


def classifier(train: np.ndarray) -> Test:
    """A random forest learns to tell the two apart on half of the rows, and is tested on half."""
    reference = _reference(train)

    def alarms(window: np.ndarray) -> bool:
        rows = np.vstack([reference, window])
        is_new = np.arange(len(rows)) >= len(reference)
        forest = RandomForestClassifier(30, min_samples_leaf=3, random_state=0)
        scores = forest.fit(rows[::2], is_new[::2]).predict_proba(rows[1::2])[:, 1]
        new, old = scores[is_new[1::2]], scores[~is_new[1::2]]
        return bool(mannwhitneyu(new, old, alternative="greater").pvalue < _LEVEL)

    return alarms


def _reference(train: np.ndarray) -> np.ndarray:
    return train[np.random.default_rng(0).permutation(len(train))[:_REFERENCE_ROWS]]
