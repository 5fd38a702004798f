"""Distances along a graph, and the flat map that keeps them best."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import eigsh

from eigenmap.spectrum import Floats, normalising_factors, pieces_by_size
from eigenmap_training.graphs.cloud import Cloud
from eigenmap_training.graphs.scan import nearest
from eigenmap_training.inputs.projection import lengths
from eigenmap_training.running.job import Job, array

# Every piece is bridged to this many of the largest, and looks at this many rows of each.
_MAIN_PIECES = 16
_SHORE_ROWS = 2000
_BLOCK_VALUES = 2**22
_DENSE_LANDMARKS = 600
# An axis with less than this share of the first one's variance is rounding, and stays at 0.
_LEAST_VARIANCE = 1e-6
_JUDGED_ROWS = 300


def edges_of(cloud: Cloud) -> sp.csr_array:
    """[n, n]: the edges' lengths. A user's graph says which rows are joined, not how far apart."""
    if cloud.survey.graph is None:
        return cloud.edges
    return _measured(cloud, *cloud.spectral_graph.nonzero())


def bridged(edges: sp.csr_array, cloud: Cloud, job: Job) -> sp.csr_array:
    """`edges` in one piece: each piece gets its shortest straight edge to each of the largest."""
    piece = pieces_by_size(edges)
    if not piece.any():
        return edges
    job.note(
        f"no path joins the graph's {piece.max() + 1:,} pieces, so they were bridged where they "
        "come closest. Distances from one piece to another run over those bridges."
    )
    for main in range(min(_MAIN_PIECES, piece.max())):
        shore, others = np.flatnonzero(piece == main), np.flatnonzero(piece > main)
        shore = shore[job.sample(len(shore), _SHORE_ROWS)]
        here, there = cloud.scores[job.tensor(shore)], cloud.scores[job.tensor(others)]
        facing = nearest(there - here.mean(0), here - here.mean(0), 1)[:, 0]
        order = np.argsort(array((there - here[facing]).norm(dim=1)), kind="stable")
        closest = order[np.unique(piece[others[order]], return_index=True)[1]]
        bridges = _measured(cloud, shore[array(facing)[closest]], others[closest])
        edges = edges + bridges + bridges.T
    return edges.tocsr()


def shortest_paths(edges: sp.csr_array, sources: NDArray[np.intp], job: Job) -> NDArray[np.float32]:
    """[sources, n]: the length of the shortest path along the symmetric `edges`."""
    paths = np.empty((len(sources), edges.shape[0]), np.float32)
    block = max(1, _BLOCK_VALUES // edges.shape[0])
    for first in job.track("shortest paths", range(0, len(sources), block)):
        paths[first : first + block] = dijkstra(edges, indices=sources[first : first + block])
    return paths


def classical_scaling(
    paths: NDArray[np.float32], landmarks: NDArray[np.intp], dimensions: int, job: Job
) -> Floats:
    """[n, dimensions] from the distances `paths` [landmarks, n], on its principal axes.

    The landmarks are scaled, and each row is placed by its squared distances to them (de Silva
    and Tenenbaum, 2004). With every row a landmark, that is plain classical scaling.
    """
    products = np.square(paths[:, landmarks], dtype=float)
    products -= products.mean(0)
    products -= products.mean(1, keepdims=True)
    products *= -0.5
    if len(landmarks) <= _DENSE_LANDMARKS:
        values, vectors = np.linalg.eigh(products)
    else:
        start = job.rng.standard_normal(len(landmarks))
        values, vectors = eigsh(products, dimensions, which="LA", v0=start)
    kept = np.flatnonzero(values > _LEAST_VARIANCE * values.max())[-dimensions:]
    inverse = -0.5 * vectors[:, kept] / np.sqrt(values[kept])
    parts = np.array_split(paths, 1 + paths.size // _BLOCK_VALUES, axis=1)
    Y = np.vstack([np.square(part.T, dtype=float) @ inverse for part in parts])
    Y -= Y.mean(0)
    Y = Y @ np.linalg.eigh(Y.T @ Y)[1][:, ::-1]
    Y *= np.sign(normalising_factors(Y, np.ones(len(Y))))
    return np.pad(Y, [(0, 0), (0, dimensions - len(kept))])


def residual_variance(
    paths: NDArray[np.float32], landmarks: NDArray[np.intp], Y: Floats, job: Job
) -> float:
    """1 - r^2 between distances along the graph and on the map: 0 if the rows unroll flat."""
    some, rows = job.sample(len(landmarks), _JUDGED_ROWS), job.sample(len(Y), _JUDGED_ROWS)
    on_map = np.linalg.norm(Y[landmarks[some], None] - Y[rows], axis=2)
    return max(0.0, 1 - float(np.corrcoef(paths[np.ix_(some, rows)].flat, on_map.flat)[0, 1]) ** 2)


def _measured(
    cloud: Cloud, first: NDArray[np.integer], second: NDArray[np.integer]
) -> sp.csr_array:
    """[n, n]: the distance from each of the rows `first` to its `second`, as in `cloud.edges`."""
    points = cloud.points
    width = points.nnz // len(cloud) + 1 if sp.issparse(points) else points.shape[1]
    parts = np.array_split(np.arange(len(first)), 1 + len(first) * width // _BLOCK_VALUES)
    found = np.concatenate([lengths(points[first[part]] - points[second[part]]) for part in parts])
    found = found**2 / 2 if cloud.survey.projection.units.cosine else found
    # A length of 0 would read as no edge.
    return sp.csr_array((found.astype(float).clip(1e-30), (first, second)), (len(cloud),) * 2)
