"""The layout of Isomap: geodesic distances in the neighbour graph, then classical scaling."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import eigsh
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap.neighbors import MIN_DISTANCE, paired_distances
from eigenmap.spectrum import Floats, component_labels, normalizing_factors
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.layout.base import Embedding, LayoutInput
from eigenmap_training.neighbors.brute_force import nearest
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_numpy
from eigenmap_training.runtime.sampling import sample_indices, subsample

# Landmarks times rows. By default every row is a landmark, up to 2,000 rows. The limit is 1 GB.
_DEFAULT_PATHS = 4_000_000
_MAX_PATHS = 250_000_000
_MIN_DEFAULT_LANDMARKS = 200
# Each connected component is bridged to this many of the largest, searching this many rows of each.
_BRIDGED_COMPONENTS = 16
_BRIDGE_CANDIDATES = 2000
_BLOCK_SIZE = 2**22
_MAX_DENSE_LANDMARKS = 600
# An axis with less than this share of the first one's variance is rounding error, and is set to 0.
_MIN_VARIANCE = 1e-6
_RESIDUAL_VARIANCE_ROWS = 300


@dataclass(frozen=True)
class IsomapLayout:
    n_components: int
    n_landmarks: int | None

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding:
        sample, n, rng = data.sample, len(data.sample), context.rng
        default = max(_MIN_DEFAULT_LANDMARKS, 2 * self.n_components, _DEFAULT_PATHS // n)
        landmarks = sample_indices(n, self.n_landmarks or default, rng)
        if self.n_landmarks and len(landmarks) * n > _MAX_PATHS:
            raise InputError(
                f"the paths from {len(landmarks):,} landmarks to {n:,} rows would take over "
                f"1 GB: set n_landmarks to {_MAX_PATHS // n:,} or fewer."
            )
        graph = _connected_graph(sample, rng, context.notes)
        geodesics, block = np.empty((len(landmarks), n), np.float32), max(1, _BLOCK_SIZE // n)
        for i in context.progress.track("shortest paths", range(0, len(landmarks), block)):
            geodesics[i : i + block] = dijkstra(graph, indices=landmarks[i : i + block])
        Y = classical_scaling(geodesics, landmarks, self.n_components, rng)
        details = {"residual_variance": _residual_variance(geodesics, landmarks, Y, rng)}
        space = _ScaledSpace(1 / sample.scaler.unit)
        return Embedding(Y.astype(np.float32), space, details, has_units=True)


class _ScaledSpace(nn.Module):
    """Converts coordinates from the scaler's units, which suit float32, to the user's."""

    def __init__(self, factor: float) -> None:
        super().__init__()
        self._factor = factor

    def forward(self, coordinates: Tensor) -> dict[str, Tensor]:
        return {"map": coordinates * self._factor}


def classical_scaling(
    distances: NDArray[np.float32],
    landmarks: NDArray[np.intp],
    n_components: int,
    rng: np.random.Generator,
) -> Floats:
    """Landmark MDS (de Silva and Tenenbaum, 2004) of `distances`, of shape (n_landmarks, n).

    The result, of shape (n, n_components), is rotated to its principal axes. If every row is a
    landmark, this is plain classical scaling.
    """
    gram = np.square(distances[:, landmarks], dtype=float)
    gram -= gram.mean(0)
    gram -= gram.mean(1, keepdims=True)
    gram *= -0.5
    if len(landmarks) <= _MAX_DENSE_LANDMARKS:
        values, vectors = np.linalg.eigh(gram)
    else:
        values, vectors = eigsh(gram, n_components, which="LA", v0=rng.standard_normal(len(gram)))
    keep = np.flatnonzero(values > _MIN_VARIANCE * values.max())[-n_components:]
    inverse = -0.5 * vectors[:, keep] / np.sqrt(values[keep])
    blocks = np.array_split(distances, 1 + distances.size // _BLOCK_SIZE, axis=1)
    Y = np.vstack([np.square(block.T, dtype=float) @ inverse for block in blocks])
    Y -= Y.mean(0)
    Y = Y @ np.linalg.eigh(Y.T @ Y)[1][:, ::-1]
    Y *= np.sign(normalizing_factors(Y, np.ones(len(Y))))
    return np.pad(Y, [(0, 0), (0, n_components - len(keep))])


def _connected_graph(
    sample: TrainingSample, rng: np.random.Generator, notes: list[str]
) -> sp.csr_array:
    """The graph of distances, plus the shortest edge from each component to the largest ones."""
    if sample.has_precomputed_graph:
        # It gives the edges, but its weights are affinities and not distances.
        graph = _edges(sample, *sample.spectral_affinity.nonzero())
    else:
        graph = sample.distances
    labels = component_labels(graph)
    if labels.any():
        notes.append(
            f"the graph has {labels.max() + 1:,} connected components, so they were bridged where "
            "they come closest. Distances between components run over those bridges."
        )
    for large in range(min(_BRIDGED_COMPONENTS, labels.max())):
        members = subsample(np.flatnonzero(labels == large), _BRIDGE_CANDIDATES, rng)
        others = np.flatnonzero(labels > large)
        inside, outside = sample.pca[members], sample.pca[others]
        match = nearest(outside - inside.mean(0), inside - inside.mean(0), 1)[:, 0]
        order = np.argsort(to_numpy((outside - inside[match]).norm(dim=1)), kind="stable")
        closest = order[np.unique(labels[others[order]], return_index=True)[1]]
        bridges = _edges(sample, members[to_numpy(match)[closest]], others[closest])
        graph = graph + bridges + bridges.T
    return graph.tocsr()


def _edges(
    sample: TrainingSample, heads: NDArray[np.integer], tails: NDArray[np.integer]
) -> sp.csr_array:
    """The (n, n) graph of the distance from each of the rows `heads` to its tail."""
    points, n = sample.points, len(sample)
    width = points.nnz // n + 1 if sp.issparse(points) else points.shape[1]
    blocks = np.array_split(np.arange(len(heads)), 1 + len(heads) * width // _BLOCK_SIZE)
    metric = sample.scaler.metric
    lengths = [paired_distances(points[heads[i]], points[tails[i]], metric) for i in blocks]
    distances = np.concatenate(lengths).astype(float).clip(MIN_DISTANCE)
    return sp.csr_array((distances, (heads, tails)), (n, n))


def _residual_variance(
    geodesics: NDArray[np.float32], landmarks: NDArray[np.intp], Y: Floats, rng: np.random.Generator
) -> float:
    """1 - r^2 between the geodesic and the embedded distances of a sample of pairs."""
    sources = sample_indices(len(landmarks), _RESIDUAL_VARIANCE_ROWS, rng)
    targets = sample_indices(len(Y), _RESIDUAL_VARIANCE_ROWS, rng)
    embedded = np.linalg.norm(Y[landmarks[sources], None] - Y[targets], axis=2)
    r = float(np.corrcoef(geodesics[np.ix_(sources, targets)].flat, embedded.flat)[0, 1])
    return max(0.0, 1 - r**2)
