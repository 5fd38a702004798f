"""Nearest points by matrix products, and k-means on top of that."""

import torch
from torch import Tensor

from eigenmap_training.running.job import Job
from eigenmap_training.running.threads import crew_size, spread

# Scores held at once: small enough to stay in a processor's last cache.
_BLOCK_VALUES = {"cpu": 2**20, "cuda": 2**27}
# At this share of a point's length, a squared distance from products keeps two or three digits.
_FINEST_GAP = 0.005


def nearest(queries: Tensor, points: Tensor, k: int) -> Tensor:
    """[queries, k]: the indices of the nearest `points`, nearest first, by a full scan."""
    found, is_unsure = _scan(queries, points, k)
    if is_unsure.any():
        found[is_unsure] = _scan(queries[is_unsure].double(), points.double(), k)[0]
    return found


def defeats_float32(points: Tensor, gaps: Tensor) -> Tensor:
    """[n]: whether a point lies so far out that products with it cannot resolve its gap."""
    return gaps.norm(dim=1) < _FINEST_GAP * points.norm(dim=1)


def _scan(queries: Tensor, points: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """q . p - |p|^2 / 2 ranks as nearness does. Also says which answers float32 may have spoilt."""
    count, group = len(points), group_size(len(points), k)
    bias = torch.linalg.vector_norm(points, dim=1).square() / -2
    block = max(256, _BLOCK_VALUES[points.device.type] // count)
    # Results that were kept block by block would pin gigabytes of freed memory between them.
    found = queries.new_empty(len(queries), k, dtype=torch.int64)
    is_unsure = queries.new_empty(len(queries), dtype=torch.bool)

    def scan_share(share: tuple[Tensor, ...]) -> None:
        scores = queries.new_full((min(block, len(share[0])), count + -count % group), -torch.inf)
        for part, indices, doubts in zip(*(each.split(block) for each in share), strict=True):
            torch.addmm(bias, part, points.T, out=scores[: len(part), :count])
            indices[:] = top_k(scores[: len(part)], k, group)
            doubts[:] = defeats_float32(part, part - points[indices[:, -1]])

    shares = min(crew_size(), 1 + len(queries) // 64)
    cut = (each.tensor_split(shares) for each in (queries, found, is_unsure))
    spread(scan_share, zip(*cut, strict=True))
    return found, is_unsure


def group_size(count: int, k: int) -> int:
    """The `group` at which `top_k` of `count` scores is fastest."""
    return 2 ** ((count // k).bit_length() // 2) if count > 64 * k else 1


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
    columns = (best.unsqueeze(2) + members).reshape(-1, k * group)
    return columns.gather(1, scores.gather(1, columns).topk(k).indices)


def k_means(points: Tensor, count: int, rounds: int, job: Job) -> Tensor:
    """[count, columns]: centres after some of Lloyd's rounds, from `count` random points."""
    centres = points[job.tensor(job.sample(len(points), count))]
    for _ in range(rounds):
        centres = recentre(centres, points)
    return centres


def recentre(centres: Tensor, points: Tensor) -> Tensor:
    """Each centre moves to the mean of the points nearest to it; one with none stays."""
    cell = nearest(points, centres, 1)[:, 0]
    sizes = torch.bincount(cell, minlength=len(centres)).clamp(min=1)
    moves, offsets = torch.zeros_like(centres), points - centres[cell]
    # Each device has its own sum that repeats exactly.
    if cell.is_cuda:
        moves.index_put_((cell,), offsets, accumulate=True)
    else:
        moves.index_add_(0, cell, offsets)
    return centres + moves / sizes[:, None]
