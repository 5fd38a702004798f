"""Nearest points by matrix products, and k-means on top of that."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from eigenmap_training.job import Job

# Scores held at once: small enough to stay in a processor's last cache.
_BLOCK_VALUES = {"cpu": 2**21, "cuda": 2**27}
# At this share of a point's length, a squared distance from products keeps two or three digits.
_FINEST_GAP = 0.005


def nearest(queries: Tensor, points: Tensor, k: int) -> Tensor:
    """[queries, k]: the indices of the nearest `points`, nearest first, by a full scan."""
    found = _scan(queries, points, k)
    unsure = defeats_float32(queries, queries - points[found[:, -1]]).nonzero()[:, 0]
    if len(unsure):
        found[unsure] = _scan(queries[unsure].double(), points.double(), k)
    return found


def defeats_float32(points: Tensor, gaps: Tensor) -> Tensor:
    """[n]: whether a point lies so far out that products with it cannot resolve its gap."""
    return gaps.norm(dim=1) < _FINEST_GAP * points.norm(dim=1)


def _scan(queries: Tensor, points: Tensor, k: int) -> Tensor:
    keys, group = search_keys(points, k)
    block = max(256, _BLOCK_VALUES[points.device.type] // len(keys))
    scores = queries.new_empty(min(block, len(queries)), len(keys))
    return torch.cat(
        [
            top_k(torch.mm(pad(part, (0, 1), value=1.0), keys.T, out=scores[: len(part)]), k, group)
            for part in queries.split(block)
        ]
    )


def search_keys(points: Tensor, k: int) -> tuple[Tensor, int]:
    """Rows (p, -|p|^2 / 2), whose products with (q, 1) rank as nearness to q does; and a `group`
    for `top_k`. Rows that never win pad the keys to a whole number of groups.
    """
    count = int(points.shape[0])
    group = 2 ** ((count // k).bit_length() // 2) if count > 64 * k else 1
    keys = torch.cat([points, (points * points).sum(1, keepdim=True) * -0.5], 1)
    padding = pad(points.new_zeros(-count % group, int(points.shape[1])), (0, 1), value=-1e37)
    return torch.cat([keys, padding]), group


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
