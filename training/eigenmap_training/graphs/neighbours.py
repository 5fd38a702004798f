"""Each row's nearest other rows, by whichever search is fastest for the table's shape."""

import math

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from scipy.spatial import KDTree
from torch import Tensor

from eigenmap.graph import Neighbours
from eigenmap.rows import Matrix
from eigenmap_training.graphs.scan import k_means, nearest
from eigenmap_training.running.job import Job, array
from eigenmap_training.running.threads import crew_size, spread

# A k-d tree beats a scan only in few dimensions.
_TREE_COLUMNS = 8
# Scans are costed in multiply-adds; picking the best costs each pair as much as this many.
_PICKING_COST = 64
# A scan of all pairs that is over in about a second.
_CHEAP_SCAN = {"cpu": 7e10, "cuda": 1e13}
# Per row, and to compile: what pynndescent takes, as the scan that lasts as long.
_DESCENT_ROW_COST = {"cpu": 8e6, "cuda": 1e9}
_DESCENT_START_COST = 2e12
# The share of true neighbours that a search by cells sets out to find.
_RECALL = 0.975
_CELL_ROWS = 256
_MOST_CELLS = 2048
_TRIAL_ROWS = 200
# Candidates beyond k, which make up for the row itself and for rounding in a scan.
_SPARE = 3
_RANKED_VALUES = {"cpu": 2**18, "cuda": 2**26}


def nearest_neighbours(points: Matrix, scores: Tensor, k: int, metric: str, job: Job) -> Neighbours:
    """`points` are float32, and of unit length under `cosine`; distances are in `metric`.

    `scores`, their principal components, only suggest where to look.
    """
    found = _euclidean_neighbours(points, scores, k, job)
    if metric == "cosine":
        return Neighbours(found.indices, found.distances**2 / 2)
    return found


def _euclidean_neighbours(points: Matrix, scores: Tensor, k: int, job: Job) -> Neighbours:
    count, width = points.shape
    if sp.issparse(points):
        return _scan_sparse(points, k)
    rows, wanted = job.tensor(points), min(k + _SPARE, count)
    if width <= _TREE_COLUMNS:
        candidates = job.tensor(KDTree(points).query(points, k + 1, workers=crew_size())[1])
    elif count**2 * (width + _PICKING_COST) <= _CHEAP_SCAN[job.device.type]:
        centred = rows - rows.mean(0)
        candidates = nearest(centred, centred, wanted)
    else:
        candidates = _search_large(rows, scores, wanted, job)
    return _rank(rows, candidates, k)


def _search_large(rows: Tensor, scores: Tensor, k: int, job: Job) -> Tensor:
    count, width = rows.shape
    cells = min(_MOST_CELLS, math.ceil(count / _CELL_ROWS))
    centres = k_means(scores[job.tensor(job.sample(count, 32 * cells))], cells, 4, job)
    reach = _needed_reach(rows, scores, centres, k, job)
    cost = count**2 * (width + _PICKING_COST) * reach / cells
    if cost > _DESCENT_START_COST + count * _DESCENT_ROW_COST[job.device.type]:
        return job.tensor(_descend(array(rows), 2 * k, job))
    return _search_cells(rows, nearest(scores, centres, reach), k)


def _needed_reach(rows: Tensor, scores: Tensor, centres: Tensor, k: int, job: Job) -> int:
    """In how many of its nearest cells a row must be listed, for its neighbours to find it."""
    trial = job.tensor(job.sample(len(rows), _TRIAL_ROWS))
    true = nearest(rows[trial], rows, k)
    home = nearest(scores[trial], centres, 1).repeat_interleave(k, 0)
    to_cells = torch.cdist(scores[true.flatten()], centres)
    ranks = (to_cells <= to_cells.gather(1, home)).sum(1)
    return min(len(centres), max(3, int(np.quantile(array(ranks), _RECALL, method="higher"))))


def _search_cells(rows: Tensor, listed: Tensor, k: int) -> Tensor:
    """Row i is listed in the cells `listed[i]`, and searches the list of the first of them."""
    cells, reach = int(listed.max()) + 1, listed.shape[1]
    homes, lists = _grouped(listed[:, 0], cells), _grouped(listed.flatten(), cells)
    found = listed.new_empty(len(rows), k)

    def search(cell: int) -> None:
        own, others = homes[cell], lists[cell] // reach
        if len(others) < k:
            others = torch.arange(len(rows), device=rows.device)
        centre = rows[own].mean(0)
        candidates = rows.index_select(0, others).sub_(centre)
        found[own] = others[nearest(rows[own] - centre, candidates, k)]

    spread(search, (cell for cell in range(cells) if len(homes[cell])))
    return found


def _grouped(numbers: Tensor, count: int) -> tuple[Tensor, ...]:
    """For each number below `count`, where it occurs."""
    sizes = torch.bincount(numbers, minlength=count).tolist()
    return numbers.short().argsort(stable=True).split(sizes)


def _descend(points: NDArray[np.float32], count: int, job: Job) -> NDArray[np.integer]:
    from numba import get_num_threads
    from pynndescent import NNDescent

    seed = int(job.rng.integers(2**31))
    threads = min(crew_size(), get_num_threads())
    index = NNDescent(points, n_neighbors=count, random_state=seed, n_jobs=threads)
    return index.neighbor_graph[0]


def _rank(rows: Tensor, candidates: Tensor, k: int) -> Neighbours:
    """Keep each row's k nearest candidates, itself and -1 excepted, by exact distance."""
    block = max(1, _RANKED_VALUES[rows.device.type] // (candidates.shape[1] * rows.shape[1]))
    indices, distances = (
        rows.new_empty(len(rows), k, dtype=torch.int32),
        rows.new_empty(len(rows), k),
    )

    def rank_block(own: Tensor) -> None:
        others = candidates[own]
        offsets = torch.nn.functional.embedding(others.clamp(min=0), rows).sub_(rows[own, None])
        lengths = torch.linalg.vector_norm(offsets, dim=2)
        lengths.masked_fill_((others == own[:, None]) | (others < 0), torch.inf)
        best = lengths.topk(k, largest=False)
        indices[own], distances[own] = others.gather(1, best.indices).int(), best.values

    spread(rank_block, torch.arange(len(rows), device=rows.device).split(block))
    return Neighbours(array(indices), array(distances))


def _scan_sparse(points: sp.csr_array, k: int) -> Neighbours:
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=k, n_jobs=crew_size()).fit(points)
    distances, indices = search.kneighbors()
    return Neighbours(indices, distances)
