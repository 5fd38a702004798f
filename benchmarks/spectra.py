"""Compare GrEASE with scikit-learn's SpectralEmbedding plus a Nystrom extension, on new rows.

The reference is the exact spectrum of the graph of all rows, training and held-out together.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks import datasets, scores, tables
from benchmarks.timing import timed
from eigenmap_training import GrEASE, pipeline

_SETS = [
    "banknote", "digits", "sc_zhengmix8eq", "waveform",
    "parkinsons", "pendigits", "kmnist_test", "appliances",
]  # fmt: skip
_MODES, _NEIGHBORS = 10, 20
_SOLVERS = {
    "graph": {"solver": "graph"},
    "minibatch": {"solver": "minibatch"},
    "minibatch of 2,048": {"solver": "minibatch", "batch_size": 2048},
}
# In a table of over twice this size, a sample of it tests the extrapolation of the eigenvalues.
_SMALL_SAMPLE = 5000


def main(quick: bool) -> None:
    warnings.simplefilter("ignore")
    names = datasets.available(["digits"] if quick else _SETS)
    tables.report("spectra", [{"set": name} | row for name in names for row in _rows(name)])


def _rows(name: str) -> Iterator[dict[str, Any]]:
    data = datasets.split(name)
    values, vectors = _exact(np.vstack([data.train, data.test]))
    training_values, true = _exact(data.train)[0], vectors[len(data.train) :]
    for solver in ("arpack", "lobpcg", "amg"):
        found, seconds = timed(scores.spectral_embedding, data.train, solver)
        errors = scores.sin2(scores.nystrom(data, found, _NEIGHBORS), true)
        yield {"method": f"{solver} + Nystrom", "sin2": errors[:4].tolist(), "fit, s": seconds}
    for method, (grease, seconds) in _fits(data.train):
        ratios = grease.eigenvalues_ / training_values
        yield {
            "method": method,
            "sin2": scores.sin2(grease.transform(data.test), true)[:4].tolist(),
            "fit, s": seconds,
            "Pearson": float(np.corrcoef(grease.eigenvalues_, values)[0, 1]),
            "eigenvalues / the graph's": [float(ratios.min()), float(ratios.max())],
        }


def _fits(rows: np.ndarray) -> Iterator[tuple[str, tuple[GrEASE, float]]]:
    for method, settings in _SOLVERS.items():
        yield method, timed(GrEASE(_MODES, **settings).fit, rows)
    if len(rows) > 2 * _SMALL_SAMPLE:
        with mock.patch.object(pipeline, "_MAX_SAMPLE_ROWS", _SMALL_SAMPLE):
            fit = timed(GrEASE(_MODES, **_SOLVERS["minibatch of 2,048"]).fit, rows)
        yield f"the same, from a sample of {_SMALL_SAMPLE:,}", fit


def _exact(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = scores.exact_spectrum(scores.laplace_graph(rows, _NEIGHBORS), _MODES + 1)
    return values[1:], vectors[:, 1:]


if __name__ == "__main__":
    main("--quick" in sys.argv)
