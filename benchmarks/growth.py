"""Fit time and peak memory from 10,000 to 1,000,000 rows, beside scikit-learn's eigensolvers.

Each fit runs in a process of its own, on a noisy half circle in 64 columns.
"""

import functools
import sys
import warnings

import numpy as np

from benchmarks import datasets, scores, tables
from benchmarks.timing import run, timed

_METHODS = ["GrEASE graph", "GrEASE minibatch", "NUMAP"]
_PEERS = ["arpack", "lobpcg", "amg"]
_COLUMNS = 64
_LIMIT_SECONDS = 300


def main(quick: bool) -> None:
    rows = []
    for method in _METHODS + _PEERS:
        for count in (2000, 20_000) if quick else (10_000, 100_000, 1_000_000):
            done = run([sys.executable, "-m", __spec__.name, method, count], _LIMIT_SECONDS)
            rows.append({"method": method, "rows": count, "fit, s": f"over {_LIMIT_SECONDS}"})
            if done is None:
                break
            seconds, error = map(float, done.stdout.split())
            rows[-1] |= {"fit, s": seconds, "peak, GB": done.private_bytes / 1e9, "sin2": error}
            # A peer's time grows at least in proportion, so the next size would pass the limit.
            if method in _PEERS and 10 * seconds > _LIMIT_SECONDS:
                rows.append({"method": method, "rows": 10 * count, "fit, s": "not run"})
                break
    tables.report("growth", rows)


def _fit_once(method: str, count: int) -> None:
    """Print the fit's time, and the sin2 between its Fiedler vector and the exact cosine."""
    warnings.simplefilter("ignore")
    fit = functools.partial(_fiedler_vector, method)
    fit(datasets.moon(1100, _COLUMNS))
    rows = datasets.moon(count, _COLUMNS)
    found, seconds = timed(fit, rows)
    centered = rows[:100_000] - rows[:100_000].mean(0)
    cosine = centered @ np.linalg.eigh(centered.T @ centered)[1][:, -1:]
    print(seconds, scores.sin2(found[:100_000, None], cosine)[0])


def _fiedler_vector(method: str, rows: np.ndarray) -> np.ndarray:
    if method == "NUMAP":
        from eigenmap_training import NUMAP

        return NUMAP().fit(rows).fiedler_vector_
    if method.startswith("GrEASE"):
        from eigenmap_training import GrEASE

        return GrEASE(solver=method.split()[1]).fit(rows).fiedler_vector_
    return scores.spectral_embedding(rows, method)[:, 0]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _fit_once(sys.argv[1], int(sys.argv[2]))
    else:
        main("--quick" in sys.argv)
