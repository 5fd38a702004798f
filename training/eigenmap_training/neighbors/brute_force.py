"""Exact nearest neighbours by matrix products."""

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap_training.neighbors.selection import group_size, top_k
from eigenmap_training.runtime.sampling import subsample
from eigenmap_training.runtime.threads import n_threads, parallel_map

# Similarities held at once. On a CPU this fits the last-level cache.
_BLOCK_SIZE = {"cpu": 2**20, "cuda": 2**27}
# A distance of this share of a point's norm keeps two or three digits in float32 products.
_MIN_RELATIVE_DISTANCE = 0.005


def nearest(queries: Tensor, points: Tensor, k: int) -> Tensor:
    """The indices, of shape (n_queries, k), of the nearest `points`, nearest first."""
    indices, is_inexact = _search(queries, points, k)
    if is_inexact.any():
        indices[is_inexact] = _search(queries[is_inexact].double(), points.double(), k)[0]
    return indices


def sampled_spacings(points: Tensor, size: int, rng: np.random.Generator) -> Tensor:
    """For up to `size` random points, the distance to the nearest other point."""
    queries = subsample(points, size, rng)
    return (points[nearest(queries, points, 2)[:, 1]] - queries).norm(dim=1)


def needs_float64(points: Tensor, offsets: Tensor) -> Tensor:
    """Whether each offset is too short, relative to its point, for float32 products to resolve."""
    return offsets.norm(dim=1) < _MIN_RELATIVE_DISTANCE * points.norm(dim=1)


def search_queries(points: Tensor) -> Tensor:
    """Rows (x, 1), to multiply by `search_keys`."""
    return nn.functional.pad(points, (0, 1), value=1.0)


def search_keys(points: Tensor, group: int) -> Tensor:
    """Rows (p, -|p|^2 / 2), whose product with (x, 1) is larger the nearer p is to x.

    More keys pad the count to a multiple of `group`. They are never selected for norms under 1e18.
    """
    n, width = (int(size) for size in points.shape)
    keys = torch.cat([points, (points * points).sum(1, keepdim=True) * -0.5], 1)
    padding = nn.functional.pad(points.new_zeros(-n % group, width), (0, 1), value=-1e37)
    return torch.cat([keys, padding])


def _search(queries: Tensor, points: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Rank by q . p - |p|^2 / 2. Also flags the queries that rounding may have affected."""
    n, group = len(points), group_size(len(points), k)
    keys = search_keys(points, group)
    block = max(256, _BLOCK_SIZE[points.device.type] // n)
    # Preallocated, since results allocated block by block fragment the heap by gigabytes.
    indices = queries.new_empty(len(queries), k, dtype=torch.int64)
    is_inexact = queries.new_empty(len(queries), dtype=torch.bool)

    def search_chunk(chunk: tuple[Tensor, ...]) -> None:
        similarity = queries.new_empty(min(block, len(chunk[0])), len(keys))
        for part, found, flags in zip(*(each.split(block) for each in chunk), strict=True):
            torch.mm(search_queries(part), keys.T, out=similarity[: len(part)])
            found[:] = top_k(similarity[: len(part)], k, group)
            flags[:] = needs_float64(part, part - points[found[:, -1]])

    n_chunks = min(n_threads(), 1 + len(queries) // 64)
    chunks = (each.tensor_split(n_chunks) for each in (queries, indices, is_inexact))
    parallel_map(search_chunk, zip(*chunks, strict=True))
    return indices, is_inexact
