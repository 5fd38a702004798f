"""Scores for embeddings and spectra. They use no eigenmap code, so they cannot share its bugs."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import subspace_angles
from scipy.sparse.linalg import eigsh
from scipy.stats import spearmanr
from sklearn.manifold import SpectralEmbedding
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors

from benchmarks.datasets import Split

_SCORED_ROWS = 2500


class MapScorer:
    """Score embeddings of one split on its test rows. docs/benchmarks.md defines the scores.

    Input distances are Euclidean. For rows of unit length they rank as cosine distances do.
    """

    def __init__(self, data: Split) -> None:
        self._data, rows = data, data.test[:_SCORED_ROWS]
        self._true_neighbors = _neighbors(data.train, rows, 15)[1]
        self._pairs = np.random.default_rng(0).integers(len(rows), size=(2, 50_000))
        self._distances = self._pair_distances(rows)
        self._fiedler_subspace = _fiedler_subspace(rows)

    def __call__(self, train: np.ndarray, test: np.ndarray) -> dict[str, float]:
        embedding = test[:_SCORED_ROWS]
        pairs = zip(self._true_neighbors, _neighbors(train, embedding, 15)[1], strict=True)
        angles = subspace_angles(self._fiedler_subspace, _fiedler_subspace(embedding))
        scores = {
            "recall15": np.mean([np.isin(true, found).mean() for true, found in pairs]),
            "distance_rank": spearmanr(self._distances, self._pair_distances(embedding))[0],
            "grassmann": np.sum(np.sin(angles) ** 2),
            "evenness": evenness(train),
        }
        if self._data.y_train is not None:
            classifier = KNeighborsClassifier(5).fit(train, self._data.y_train)
            scores["knn5"] = classifier.score(test, self._data.y_test)
        return {name: float(value) for name, value in scores.items()}

    def _pair_distances(self, rows: np.ndarray) -> np.ndarray:
        return np.linalg.norm(rows[self._pairs[0]] - rows[self._pairs[1]], axis=1)


def evenness(embedding: np.ndarray) -> float:
    """sqrt(10) times the median ratio of the distances to the 5th and the 50th neighbour.

    It is 1 for points spread uniformly in a plane, and lower for points in small clumps.
    """
    distances = _neighbors(embedding, embedding[:_SCORED_ROWS], 51)[0]
    return float(np.median(distances[:, 5] / distances[:, 50].clip(1e-12)) * 10**0.5)


def laplace_weights(rows: np.ndarray, queries: np.ndarray | None, k: int) -> sp.csr_array:
    """Weights exp((min d - d) / median d) of each query's k neighbours, shape (queries, rows).

    With `queries=None`, the queries are the rows, and a row is not its own neighbour.
    """
    distances, indices = _neighbors(rows, queries, k)
    weights = np.exp((distances[:, :1] - distances) / np.median(distances, 1)[:, None].clip(1e-12))
    query_of_edge = np.repeat(np.arange(len(indices), dtype=np.int32), k)
    entries = (weights.ravel().astype(float), (query_of_edge, indices.ravel().astype(np.int32)))
    return sp.csr_array(entries, shape=(len(indices), len(rows)))


def laplace_graph(rows: np.ndarray, k: int) -> sp.csr_array:
    weights = laplace_weights(rows, None, k)
    return (weights + weights.T) / 2


def exact_spectrum(W: sp.csr_array, count: int, walk: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The `count` smallest eigenpairs of (D - W) v = value * D v, the trivial pair included.

    With `walk=False`, those of the unnormalised Laplacian D - W.
    """
    D = sp.diags_array(W.sum(axis=1)).tocsc()
    start = np.random.default_rng(0).normal(size=D.shape[0])
    values, vectors = eigsh((D - W).tocsc(), count, D if walk else None, sigma=-1e-6, v0=start)
    return np.sort(values), vectors[:, np.argsort(values)]


def spectral_embedding(rows: np.ndarray, solver: str) -> np.ndarray:
    """scikit-learn's first ten eigenvectors of the graph that GrEASE builds by default."""
    peer = SpectralEmbedding(10, affinity="precomputed", eigen_solver=solver, random_state=0)
    return peer.fit_transform(sp.csr_matrix(laplace_graph(rows, 20)))


def nystrom(data: Split, vectors: np.ndarray, k: int) -> np.ndarray:
    """Extend `vectors` to the test rows by a weighted mean over k training neighbours."""
    weights = laplace_weights(data.train, data.test, k)
    return weights @ vectors / weights.sum(axis=1)[:, None]


def sin2(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The squared sine of the angle between matching columns: 0 is exact, 1 orthogonal."""
    found, true = (v / np.linalg.norm(v.astype(float), axis=0) for v in (found, true))
    return 1 - np.einsum("ij,ij->j", found, true) ** 2


def _fiedler_subspace(rows: np.ndarray) -> np.ndarray:
    return exact_spectrum(laplace_graph(rows, min(50, len(rows) - 1)), 2, walk=False)[1]


def _neighbors(rows: np.ndarray, queries: np.ndarray | None, k: int) -> tuple[np.ndarray, ...]:
    return NearestNeighbors(n_neighbors=k).fit(rows).kneighbors(queries)
