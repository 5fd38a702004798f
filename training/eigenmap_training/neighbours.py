"""Each row's nearest other rows, by whichever search is fastest for the table's shape."""

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from scipy.spatial import KDTree
from torch import Tensor

from eigenmap.cores import usable_cores
from eigenmap.graph import Neighbours
from eigenmap.rows import Matrix
from eigenmap_training.axes import principal_axes
from eigenmap_training.job import Job, array

# A k-d tree beats a scan only in few dimensions.
_TREE_COLUMNS = 10
# Multiply-adds (rows^2 * columns) that a CPU scans in a second or two.
_CHEAP_SCAN = 1e11
# The scan that takes as long as pynndescent does, its compilation included.
_LONG_SCAN = {"cpu": 3e12, "cuda": 1e15}
# Leading principal components that hold this much of the variance may propose candidates.
_PROPOSAL_VARIANCE = 0.87
_PROPOSAL_COLUMNS = 256
_BLOCK_VALUES = 2**23


def nearest_neighbours(points: Matrix, k: int, metric: str, job: Job) -> Neighbours:
    """`points` are float32, and of unit length under `cosine`; distances are in `metric`."""
    found = _euclidean_neighbours(points, k, job)
    if metric == "cosine":
        return Neighbours(found.indices, found.distances**2 / 2)
    return found


def nearest(queries: Tensor, points: Tensor, k: int) -> Tensor:
    """[queries, k]: the indices of the nearest `points`, nearest first, by a full scan."""
    group = max(1, round((len(points) / k) ** 0.5)) if k > 1 else 1
    padding = -len(points) % group
    # q . p - |p|^2 / 2 ranks as distance does. Padding rows get a score that never wins.
    keys = torch.nn.functional.pad(points, (0, 1, 0, padding))
    keys[: len(points), -1] = points.square().sum(1) / -2
    keys[len(points) :, -1] = -1e30
    block = max(64, _BLOCK_VALUES // len(keys))
    scores = queries.new_empty(min(block, len(queries)), len(keys))
    found = []
    for part in queries.split(block):
        extended = torch.nn.functional.pad(part, (0, 1), value=1.0)
        found.append(top_k(torch.mm(extended, keys.T, out=scores[: len(part)]), k, group))
    return torch.cat(found)


def top_k(scores: Tensor, k: int, group: int) -> Tensor:
    """The columns of each row's k highest scores, highest first; `group` divides the width.

    Those lie in the k groups of columns with the highest maxima, and a maximum is far cheaper
    than a selection.
    """
    if group == 1:
        return scores.topk(k).indices
    groups = int(scores.shape[1]) // group
    best = scores.reshape(-1, group, groups).amax(1).topk(k, sorted=False).indices
    members = torch.arange(group, device=scores.device) * groups
    columns = (best.unsqueeze(2) + members).flatten(1)
    return columns.gather(1, scores.gather(1, columns).topk(k).indices)


def _euclidean_neighbours(points: Matrix, k: int, job: Job) -> Neighbours:
    count, width = points.shape
    if sp.issparse(points):
        return _scan_sparse(points, k, job)
    if width <= _TREE_COLUMNS:
        with job.stage("neighbours (k-d tree)"):
            candidates = KDTree(points).query(points, k + 1, workers=usable_cores())[1]
            return _rank(job.tensor(points), job.tensor(candidates), k)
    rows = proposers = job.tensor(points)
    # A few spare candidates make up for rounding in the scan; many, for dropped components.
    wanted = k + 5
    if count**2 * width > _CHEAP_SCAN and job.device.type == "cpu":
        proposers = _leading_components(rows, job)
        wanted = wanted if proposers is rows else 2 * k + 10
    if count**2 * proposers.shape[1] > _LONG_SCAN[job.device.type]:
        with job.stage("neighbours (pynndescent)"):
            return _rank(rows, job.tensor(_descend(array(proposers), wanted, job)), k)
    with job.stage("neighbours (scan)"):
        centred = proposers - proposers.mean(0)
        return _rank(rows, nearest(centred, centred, min(wanted, count)), k)


def _leading_components(rows: Tensor, job: Job) -> Tensor:
    """The rows in fewer dimensions, or `rows` itself where that would lose much or save little."""
    sample = rows[job.tensor(job.sample(len(rows), 8192))]
    sample = sample - sample.mean(0)
    axes = principal_axes(array(sample), _PROPOSAL_COLUMNS, job)
    kept = (sample @ axes).square().sum(0).cumsum(0) / sample.square().sum()
    needed = max(int((kept < _PROPOSAL_VARIANCE).sum()) + 1, 63)
    if needed > min(_PROPOSAL_COLUMNS, rows.shape[1] // 2):
        return rows
    return rows @ axes[:, :needed]


def _descend(points: NDArray[np.float32], count: int, job: Job) -> NDArray[np.integer]:
    from pynndescent import NNDescent

    seed = int(job.rng.integers(2**31))
    index = NNDescent(points, n_neighbors=count, random_state=seed, n_jobs=usable_cores())
    return index.neighbor_graph[0]


def _rank(rows: Tensor, candidates: Tensor, k: int) -> Neighbours:
    """Keep each row's k nearest candidates, itself and -1 excepted, by exact distance."""
    block = max(1, 2**19 // (candidates.shape[1] * rows.shape[1]))
    indices, distances = [], []
    for own in torch.arange(len(rows), device=rows.device).split(block):
        others = candidates[own]
        offsets = torch.nn.functional.embedding(others.clamp(min=0), rows).sub_(rows[own, None])
        lengths = torch.linalg.vector_norm(offsets, dim=2)
        best = lengths.masked_fill_((others == own[:, None]) | (others < 0), torch.inf).topk(
            k, largest=False
        )
        indices.append(others.gather(1, best.indices).int())
        distances.append(best.values)
    return Neighbours(array(torch.cat(indices)), array(torch.cat(distances)))


def _scan_sparse(points: sp.csr_array, k: int, job: Job) -> Neighbours:
    from sklearn.neighbors import NearestNeighbors

    with job.stage("neighbours (sparse scan)"):
        distances, indices = NearestNeighbors(n_neighbors=k).fit(points).kneighbors()
    return Neighbours(indices, distances)
