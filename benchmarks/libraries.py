"""Compare the trainer's own k-means, IVF search and Barnes-Hut repulsion with libraries.

Each library gets the cheapest of a list of settings whose error is no larger than ours. The result
is its CPU time divided by ours, on one thread and after compilation: above 1, ours is faster.
The first call, at the cheapest setting, is timed too, because it includes any compilation.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import faiss
import numba
import numpy as np
import scipy.sparse as sp
import torch
from openTSNE import tsne
from pynndescent import NNDescent
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from benchmarks import datasets, tables
from eigenmap_training.layout.forces import Forces
from eigenmap_training.neighbors.kmeans import k_means
from eigenmap_training.neighbors.search import nearest_neighbors

_N_NEIGHBORS = 15
_N_CHECKED = 500
# Errors within this ratio count as equal: a different random start changes them by about as much.
_EQUAL_ERROR = 1.01


@dataclass(frozen=True)
class Library:
    """`run(value)` solves the task with `setting` at one of `values`, which run cheapest first."""

    name: str
    run: Callable[[Any], np.ndarray]
    setting: str
    values: Sequence[Any]


def main(quick: bool) -> None:
    numba.set_num_threads(1)
    torch.set_num_threads(1)
    rows = []
    with threadpool_limits(1):
        for name in datasets.available(["mnist", "fashion"])[:1]:
            points = datasets.split(name).train[: 12_000 if quick else 20_000]
            coordinates = PCA(64, random_state=0).fit_transform(points)
            rows += [*_k_means(coordinates), *_neighbor_search(points, coordinates)]
        for n_points in (5000,) if quick else (5000, 50_000):
            rows += _repulsion(n_points)
    tables.report("libraries", rows)


def _compare(
    task: str,
    ours: Callable[[], np.ndarray],
    error_of: Callable[[np.ndarray], float],
    libraries: list[Library],
) -> Iterator[dict[str, Any]]:
    """One row for each library. One that never reaches our error is shown at its last value."""
    our_error, our_seconds = error_of(ours()), _cpu_seconds(ours)
    for library in libraries:
        first_call = _cpu_seconds(partial(library.run, library.values[0]), at_least=0)
        for value in library.values:
            if (error := error_of(library.run(value))) <= _EQUAL_ERROR * our_error:
                break
        yield {
            "task": task,
            "library": f"{library.name}, {library.setting}={value}",
            "our error": our_error,
            "its error": error,
            "its time / ours": _cpu_seconds(partial(library.run, value)) / our_seconds,
            "its first call / ours": first_call / our_seconds,
        }


def _cpu_seconds(call: Callable[[], Any], at_least: float = 2) -> float:
    """The mean CPU time of a call, repeated until `at_least` seconds have been used."""
    started, n_calls = time.process_time(), 0
    while not n_calls or time.process_time() - started < at_least:
        call()
        n_calls += 1
    return (time.process_time() - started) / n_calls


def _k_means(points: np.ndarray, n_clusters: int = 4096) -> Iterator[dict[str, Any]]:
    """The landmarks of a large table. The error is the inertia as a share of the variance."""

    def ours() -> np.ndarray:
        return k_means(torch.from_numpy(points), n_clusters, 3, np.random.default_rng(0)).numpy()

    def with_sklearn(n_iter: int) -> np.ndarray:
        model = KMeans(n_clusters, init="random", n_init=1, max_iter=n_iter, random_state=0)
        return model.fit(points).cluster_centers_

    def with_faiss(n_iter: int) -> np.ndarray:
        model = faiss.Kmeans(points.shape[1], n_clusters, niter=n_iter, min_points_per_centroid=1)
        model.train(points)
        return model.centroids

    def inertia(centers: np.ndarray) -> float:
        distances = pairwise_distances_argmin_min(points, centers)[1]
        return float(np.mean(distances**2) / points.var(0).sum())

    libraries = [
        Library("scikit-learn KMeans", with_sklearn, "max_iter", range(1, 8)),
        Library("faiss Kmeans", with_faiss, "niter", range(1, 8)),
    ]
    return _compare(f"k-means, {len(points):,} x {points.shape[1]}", ours, inertia, libraries)


def _neighbor_search(points: np.ndarray, coordinates: np.ndarray) -> Iterator[dict[str, Any]]:
    """The 15-NN graph of all rows. The error is the share of true neighbours that are missed."""
    search = NearestNeighbors(n_neighbors=_N_NEIGHBORS + 1).fit(points)
    true = search.kneighbors(points[:_N_CHECKED], return_distance=False)[:, 1:]

    def ours() -> np.ndarray:
        pca, rng = torch.from_numpy(coordinates), np.random.default_rng(0)
        return nearest_neighbors(points, pca, _N_NEIGHBORS, rng).indices

    def with_pynndescent(n_neighbors: int) -> np.ndarray:
        return NNDescent(points, n_neighbors=n_neighbors, random_state=0).neighbor_graph[0]

    def with_faiss(n_probe: int) -> np.ndarray:
        index = faiss.index_factory(points.shape[1], f"IVF{int(len(points) ** 0.5)},Flat")
        index.cp.niter, index.nprobe = 4, n_probe
        index.train(points)
        index.add(points)
        return index.search(points, _N_NEIGHBORS + 1)[1]

    def missed(found: np.ndarray) -> float:
        return float(1 - (true[:, :, None] == found[:_N_CHECKED, None]).any(2).mean())

    libraries = [
        Library("pynndescent", with_pynndescent, "n_neighbors", (16, 20, 30)),
        Library("faiss IVF", with_faiss, "nprobe", (6, 8, 12)),
    ]
    return _compare(f"neighbours, {len(points):,} x {points.shape[1]}", ours, missed, libraries)


def _repulsion(n_points: int) -> Iterator[dict[str, Any]]:
    """t-SNE's repulsive forces in ten 2-D Gaussian clusters of a few points per unit area.

    The error is the sine of the angle between the approximate and the exact forces on 500 points.
    """
    blobs = make_blobs(n_points, centers=10, random_state=0)[0]
    embedding = np.ascontiguousarray(blobs * n_points**0.5 / 25)
    offsets = (embedding[i] - embedding for i in range(_N_CHECKED))
    exact = np.ravel([(1 + np.square(each).sum(1)) ** -2 @ each for each in offsets])
    no_edges = sp.csr_matrix((n_points, n_points))

    def ours() -> np.ndarray:
        return Forces(sp.csr_array(no_edges), 1)(embedding.astype(np.float32))[1]

    def with_barnes_hut(theta: float) -> np.ndarray:
        return tsne.kl_divergence_bh(embedding, no_edges, 1, {"theta": theta})[1]

    def with_fft(width: float) -> np.ndarray:
        grid = {"n_interpolation_points": 3, "min_num_intervals": 10, "ints_in_interval": width}
        return tsne.kl_divergence_fft(embedding, no_edges, 1, grid)[1]

    def sine(forces: np.ndarray) -> float:
        found = forces[:_N_CHECKED].ravel().astype(float)
        return float(np.sqrt(1 - (found @ exact) ** 2 / (found @ found) / (exact @ exact)))

    libraries = [
        Library("openTSNE Barnes-Hut", with_barnes_hut, "theta", np.arange(12, 1, -1) / 10),
        Library("openTSNE FFT", with_fft, "ints_in_interval", (2, 1.5, 1.25, 1, 0.75, 0.5)),
    ]
    return _compare(f"repulsion, {n_points:,} x 2", ours, sine, libraries)


if __name__ == "__main__":
    main("--quick" in sys.argv)
