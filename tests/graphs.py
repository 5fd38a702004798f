"""Graphs and spectra that are known without eigenmap."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial.distance import cdist

FIVE_NODES = np.array(
    [
        [0, 0.8, 0.8, 0, 0],
        [0.8, 0, 0.8, 0, 0],
        [0.8, 0.8, 0, 0.2, 0],
        [0, 0, 0.2, 0, 0.9],
        [0, 0, 0, 0.9, 0],
    ]
)
FIVE_NODE_FIEDLER = [0.39, 0.39, 0.32, -0.50, -0.59]


def ring(count):
    step = sp.csr_array(np.roll(np.eye(count), 1, axis=1))
    return step + step.T


def laplace_graph(rows, k, metric="euclidean"):
    """Dense, and straight from the formula."""
    distances = cdist(rows, rows, metric) + np.diag(np.full(len(rows), np.inf))
    nearest = np.sort(distances)[:, :k]
    weights = np.exp((nearest[:, :1] - distances) / np.median(nearest, axis=1, keepdims=True))
    weights[distances > nearest[:, -1:]] = 0
    return (weights + weights.T) / 2


def walk_spectrum(W, count):
    D = np.diag(W.sum(1))
    return scipy.linalg.eigh(D - W, D, subset_by_index=(1, count))


def strip(count, seed=0):
    """Uniform on a 7 x 1 rectangle, whose first modes are cos(k pi x / 7), far apart."""
    return (np.random.default_rng(seed).random((count, 2)) * [7, 1]).astype(np.float32)


def strip_modes(rows, count):
    return np.cos(np.pi * rows[:, :1] / 7 * np.arange(1, count + 1))


def sin2(found, true):
    cosines = (found * true).sum(0) / np.linalg.norm(found, axis=0) / np.linalg.norm(true, axis=0)
    return 1 - cosines**2
