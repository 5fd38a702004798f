"""Fit and embed on the CPU and on each kind of device that is present, and compare the results.

Without a GPU it reports the CPU alone. Nobody has run it on a GPU yet.
"""

import sys
import tempfile
import warnings
from functools import partial
from typing import Any

import numpy as np
import torch
from sklearn.datasets import make_blobs

import eigenmap
from benchmarks import tables
from benchmarks.timing import median_seconds, timed
from eigenmap.runtime import offers_cuda
from eigenmap_training import NUMAP

_SHAPES = [(10_000, 64), (100_000, 64), (50_000, 768)]
_QUICK_SHAPES = [(3000, 32)]


def main(quick: bool) -> None:
    warnings.simplefilter("ignore")
    fit_devices = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]
    embed_devices = ["cpu", "cuda"] if offers_cuda() else ["cpu"]
    for device in fit_devices:
        # The first fit compiles the CPU's kernels, or loads the GPU's.
        NUMAP(device=device).fit(_clusters(*_QUICK_SHAPES[0]))
    fits, embeddings = [], []
    for n, width in _QUICK_SHAPES if quick else _SHAPES:
        rows, name = _clusters(n, width), {"table": f"{n:,} x {width}"}
        results = [_fit(rows, device) for device in fit_devices]
        on_cpu = results[0][0]
        for estimator, figures in results:
            error = np.abs(estimator.eigenvalues_ - on_cpu.eigenvalues_).max()
            fits.append(name | figures | {"eigenvalues, from the CPU's": f"{error:.0e}"})
        with tempfile.TemporaryDirectory() as folder:
            on_cpu.save(folder)
            expected = on_cpu.transform(rows)
            embeddings += [name | _embed(folder, rows, expected, each) for each in embed_devices]
    tables.report("gpu-fit", fits)
    tables.report("gpu-embed", embeddings)


def _clusters(n: int, width: int) -> np.ndarray:
    """Twenty overlapping clusters in a random 12-dimensional subspace, with a little noise."""
    rng = np.random.default_rng(0)
    latent = make_blobs(n, 12, centers=20, center_box=(-2.5, 2.5), random_state=0)[0]
    return (latent @ rng.normal(size=(12, width)) + rng.normal(0, 0.3, (n, width))).astype("f4")


def _fit(rows: np.ndarray, device: str) -> tuple[NUMAP, dict[str, Any]]:
    if device == "cuda":
        torch.cuda.reset_peak_memory_stats()
    # A fit ends by copying its results to the host, so the time includes all of the GPU's work.
    estimator, seconds = timed(NUMAP(device=device).fit, rows)
    figures = {
        "device": estimator.device_,
        "fit, s": seconds,
        "neighbours kept": estimator.quality_["neighbours_kept"],
    }
    if device == "cuda":
        figures["peak on the GPU, GB"] = torch.cuda.max_memory_allocated() / 1e9
    return estimator, figures


def _embed(folder: str, rows: np.ndarray, expected: np.ndarray, device: str) -> dict[str, Any]:
    embed = partial(eigenmap.load(folder, device=device).embed, outputs="map")
    errors = np.abs(embed(rows)["map"] - expected).max(1) / np.ptp(expected)
    return {
        "device": device,
        "rows a second": len(rows) / median_seconds(partial(embed, rows), 3),
        "one row, ms": 1000 * median_seconds(partial(embed, rows[:1]), 200),
        "from torch's map, 99th percentile": f"{np.quantile(errors, 0.99):.0e}",
    }


if __name__ == "__main__":
    main("--quick" in sys.argv)
