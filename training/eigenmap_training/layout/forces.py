"""Attraction and repulsion in an embedding, for the kernel q = 1 / (1 + s^b), s = |y_i - y_j|^2.

Attraction is summed over the edges of a graph. Repulsion is summed over all pairs by Barnes-Hut on
a k-d tree, in which a distant node acts as one point at its centre of mass. The points of a leaf
share one traversal, so the inner loops vectorise: openTSNE's Barnes-Hut and FFT both take over
three times as long (`benchmarks.libraries`). In more than three dimensions few nodes are distant,
so a sample of the points is used.
"""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numba import njit
from numpy.typing import NDArray
from scipy.spatial import KDTree

from eigenmap_training.runtime.threads import n_threads, parallel_map

Floats32: TypeAlias = NDArray[np.float32]
Array: TypeAlias = Any
"""A float32 NumPy array or torch tensor, in code that uses only what the two have in common."""
Ints: TypeAlias = NDArray[np.integer]

_LEAF_POINTS = 24
# A node is summarised once (its side / its distance)^2 is below this. Lower is more accurate.
_THETA_SQUARED = 0.75
# A stale tree is slower to traverse, but no less accurate. It is rebuilt after this many steps, or
# as soon as its leaves have grown by this factor.
STEPS_PER_TREE = 10
_MAX_LEAF_GROWTH = 1.5
# With fewer points for each thread, scheduling costs more than it saves.
_POINTS_PER_THREAD = 1000
_MAX_TREE_DIMENSIONS = 3
_SAMPLED_SOURCES = 512
# Added to every squared distance, since for b < 1 the kernel is infinitely steep at 0.
SOFTENING = np.float32(1e-3)

_compiled: Any = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_inlined: Any = njit(fastmath=True, error_model="numpy", inline="always")


class Forces:
    """The gradient of KL(P, Q) is proportional to attraction - repulsion; Q is q, normalised.

    With `cross_entropy`, the repulsion is that of UMAP's loss: -log(1 - q), summed over pairs.
    """

    def __init__(self, P: sp.csr_array, b: float, cross_entropy: bool = False) -> None:
        count, self._cross_entropy = P.shape[0], cross_entropy
        self._edges = (P.indptr.astype(np.int64), P.indices.astype(np.int32), P.data.astype("f4"))
        self._exponent = np.float32(b - 1)
        self._n_chunks = max(1, min(n_threads(), count // _POINTS_PER_THREAD))
        self._bounds = _leaf_bounds(count)
        self._order = np.arange(count)
        self._initial_leaf_size = 0.0

    def __call__(self, Y: Floats32, step: int = 0) -> tuple[Floats32, Floats32]:
        """(attraction, repulsion), each of the shape (n, n_components) of the float32 points Y."""
        tree = self._tree(Y, step)
        attraction, repulsion, total = (
            np.empty_like(Y),
            np.empty_like(Y),
            np.empty(len(Y), np.float32),
        )
        stride = 0 if Y.shape[1] <= _MAX_TREE_DIMENSIONS else 1 + len(Y) // _SAMPLED_SOURCES
        sampling = (stride, step)

        def run(chunk: int) -> None:
            n_chunks, exponent = self._n_chunks, self._exponent
            kernel = (exponent, self._cross_entropy)
            _repel(
                self._order,
                self._bounds,
                *tree,
                sampling,
                *kernel,
                chunk,
                n_chunks,
                repulsion,
                total,
            )
            _attract(Y, *self._edges, exponent, chunk, n_chunks, attraction)

        parallel_map(run, range(self._n_chunks))
        return attraction, repulsion if self._cross_entropy else repulsion / max(
            total.sum(), np.float32(1e-20)
        )

    def _tree(self, Y: Floats32, step: int) -> tuple[Floats32, ...]:
        tree = _summarize(Y, self._order, self._bounds)
        if (
            step % STEPS_PER_TREE == 0
            or _leaf_size(tree) > _MAX_LEAF_GROWTH * self._initial_leaf_size
        ):
            self._order = KDTree(Y, _LEAF_POINTS // 2).indices
            tree = _summarize(Y, self._order, self._bounds)
            self._initial_leaf_size = _leaf_size(tree)
        return tree


def _leaf_size(tree: tuple[Floats32, ...]) -> float:
    """The mean side of the leaves' bounding boxes, relative to the root's."""
    *_, low, high = tree
    sides = high[1:] - low[1:]
    return float(sides[len(sides) // 2 :].mean() / (sides[0].mean() + 1e-30))


def _leaf_bounds(count: int) -> Ints:
    """The boundaries of the leaves that result from halving `count` points repeatedly."""
    bounds = np.array([0, count])
    while count > _LEAF_POINTS * (len(bounds) - 1):
        bounds = np.sort(np.concatenate([bounds, (bounds[:-1] + bounds[1:]) // 2]))
    return bounds


@_compiled
def _summarize(Y: Floats32, order: Ints, bounds: Ints) -> tuple[Floats32, ...]:
    """The points in tree order, of shape (n_components, n), and each node's centre, mass and box.

    Node 1 is the root, and node i has the children 2i and 2i + 1.
    """
    leaves, dimensions = len(bounds) - 1, Y.shape[1]
    points = np.empty((dimensions, len(Y)), np.float32)
    center = np.empty((2 * leaves, dimensions), np.float32)
    low, high, mass = np.empty_like(center), np.empty_like(center), np.empty(2 * leaves, np.float32)
    for leaf in range(leaves):
        node, start, stop = leaves + leaf, bounds[leaf], bounds[leaf + 1]
        mass[node] = stop - start
        for axis in range(dimensions):
            total, minimum, maximum = 0.0, Y[order[start], axis], Y[order[start], axis]
            for i in range(start, stop):
                points[axis, i] = value = Y[order[i], axis]
                total, minimum, maximum = total + value, min(minimum, value), max(maximum, value)
            center[node, axis], low[node, axis], high[node, axis] = (
                total / mass[node],
                minimum,
                maximum,
            )
    for node in range(leaves - 1, 0, -1):
        left, right = 2 * node, 2 * node + 1
        mass[node] = mass[left] + mass[right]
        for axis in range(dimensions):
            moment = mass[left] * center[left, axis] + mass[right] * center[right, axis]
            center[node, axis] = moment / mass[node]
            low[node, axis] = min(low[left, axis], low[right, axis])
            high[node, axis] = max(high[left, axis], high[right, axis])
    return points, center, mass, low, high


@_compiled
def _repel(
    order: Ints,
    bounds: Ints,
    points: Floats32,
    center: Floats32,
    mass: Floats32,
    low: Floats32,
    high: Floats32,
    sampling: tuple[int, int],
    exponent: float,
    cross_entropy: bool,
    chunk: int,
    n_chunks: int,
    repulsion: Floats32,
    total: Floats32,
) -> None:
    """For the points of every `n_chunks`-th leaf: sum of s^(b-1) q^2 (y_i - y_j), and sum of q."""
    leaves, (dimensions, count) = len(bounds) - 1, points.shape
    stride, phase = sampling
    sources = np.zeros((dimensions, count + 16), np.float32)
    masses, work = np.empty(count + 16, np.float32), np.empty(count + 16, np.float32)
    for leaf in range(chunk, leaves, n_chunks):
        own, node, found = leaves + leaf, 1, 0
        if stride:
            for j in range((phase + leaf) % stride, count, stride):
                sources[:, found], masses[found] = points[:, j], stride
                found += 1
        while node and not stride:
            size = gap = np.float32(0)
            for axis in range(dimensions):
                middle = center[node, axis]
                size += (high[node, axis] - low[node, axis]) ** 2
                gap += max(low[own, axis] - middle, middle - high[own, axis], np.float32(0)) ** 2
            if size <= _THETA_SQUARED * min(dimensions, 2) * gap:
                for axis in range(dimensions):
                    sources[axis, found] = center[node, axis]
                masses[found] = mass[node]
                found += 1
            elif node < leaves:
                node *= 2
                continue
            else:
                for j in range(bounds[node - leaves], bounds[node - leaves + 1]):
                    for axis in range(dimensions):
                        sources[axis, found] = points[axis, j]
                    masses[found] = 1
                    found += 1
            while node & 1:
                node >>= 1
            node += node > 0
        # Pad with zero masses to a multiple of the vector width.
        while found % 16:
            masses[found] = 0
            found += 1

        for i in range(bounds[leaf], bounds[leaf + 1]):
            for j in range(found):
                work[j] = SOFTENING
            for axis in range(dimensions):
                here, there = points[axis, i], sources[axis]
                for j in range(found):
                    work[j] += (here - there[j]) * (here - there[j])
            kernel_sum = np.float32(0)
            for j in range(found):
                power = _power(work[j], exponent)
                q = np.float32(work[j] > SOFTENING) / (np.float32(1) + power * work[j])
                kernel_sum += masses[j] * q
                work[j] = masses[j] * q * (np.float32(1) / work[j] if cross_entropy else q * power)
            total[order[i]] = kernel_sum
            for axis in range(dimensions):
                here, there, force = points[axis, i], sources[axis], np.float32(0)
                for j in range(found):
                    force += work[j] * (here - there[j])
                repulsion[order[i], axis] = force


@_compiled
def _attract(
    Y: Floats32,
    indptr: Ints,
    indices: Ints,
    weights: Floats32,
    exponent: float,
    chunk: int,
    n_chunks: int,
    attraction: Floats32,
) -> None:
    """For every `n_chunks`-th block of rows: the sum of p s^(b-1) q (y_i - y_j) over its edges."""
    (count, dimensions), block = Y.shape, 64
    for first in range(chunk * block, count, n_chunks * block):
        last = min(first + block, count)
        base, edges = indptr[first], indptr[last] - indptr[first]
        offsets = np.empty((dimensions, edges), np.float32)
        work, weight = np.full(edges, SOFTENING), weights[base : base + edges]
        for axis in range(dimensions):
            offset = offsets[axis]
            for i in range(first, last):
                for edge in range(indptr[i], indptr[i + 1]):
                    other = np.uint32(indices[np.uint64(edge)])
                    offset[np.uint64(edge - base)] = Y[i, axis] - Y[other, axis]
            for edge in range(edges):
                work[edge] += offset[edge] * offset[edge]
        for edge in range(edges):
            power = _power(work[edge], exponent)
            work[edge] = weight[edge] * power / (np.float32(1) + power * work[edge])
        for axis in range(dimensions):
            offset = offsets[axis]
            for i in range(first, last):
                force = np.float32(0)
                for edge in range(indptr[i] - base, indptr[i + 1] - base):
                    force += work[np.uint64(edge)] * offset[np.uint64(edge)]
                attraction[i, axis] = force


@_inlined
def _power(x: Any, exponent: Any) -> Any:
    """x^exponent within 1%, in operations that vectorise.

    A float's bits, read as an integer, approximate its log2 linearly between powers of two. A
    quadratic term corrects that approximation.
    """
    one, unit = np.float32(127), np.float32(2**23)
    log = np.float32(np.float32(x).view(np.int32)) / unit - one
    part = log - np.floor(log)
    log = exponent * (log + np.float32(0.3466) * (part - part * part))
    part = log - np.floor(log)
    bits = (log + one - np.float32(0.3397) * (part - part * part)) * unit
    return np.int32(bits).view(np.float32)
