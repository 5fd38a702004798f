"""The processes that `torchrun` starts for one fit. Without it, there is one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import torch.distributed as distributed
from torch import Tensor, nn


def rank() -> int:
    return int(os.environ.get("RANK", 0)) if rank_count() > 1 else 0


def rank_count() -> int:
    return int(os.environ.get("WORLD_SIZE", 1)) if "MASTER_ADDR" in os.environ else 1


@contextmanager
def replicated(module: nn.Module, device: torch.device) -> Iterator[nn.Module]:
    """`module`, with its gradients averaged over all ranks. `summed` works inside the block."""
    if rank_count() == 1:
        yield module
        return
    if device.type == "cuda":
        # NCCL sends objects through the current device, which would be the first on every rank.
        torch.cuda.set_device(device)
    is_ours = not distributed.is_initialized()
    if is_ours:
        cuda = device.type == "cuda"
        distributed.init_process_group(
            "nccl" if cuda else "gloo", device_id=device if cuda else None
        )
    try:
        yield nn.parallel.DistributedDataParallel(module)
    finally:
        if is_ours:
            distributed.destroy_process_group()


def from_first_rank(value: Any) -> Any:
    """Rank 0's `value` inside `replicated`, where ranks must keep in step; elsewhere one's own."""
    if rank_count() == 1 or not distributed.is_initialized():
        return value
    box = [value]
    distributed.broadcast_object_list(box)
    return box[0]


def summed(own: Tensor) -> Tensor:
    """The sum over all ranks. Its gradient reaches this rank's term alone."""
    if rank_count() == 1:
        return own
    total = own.detach().clone()
    distributed.all_reduce(total)
    return total + (own - own.detach())
