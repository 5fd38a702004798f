"""Data-parallel training under `torchrun`. Without it, these functions assume one process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
import torch.distributed as distributed
from torch import Tensor, nn


def rank() -> int:
    return int(os.environ.get("RANK", 0)) if world_size() > 1 else 0


def world_size() -> int:
    return int(os.environ.get("WORLD_SIZE", 1)) if "MASTER_ADDR" in os.environ else 1


@contextmanager
def data_parallel(module: nn.Module, device: torch.device) -> Iterator[nn.Module]:
    """Yield `module` with gradients averaged over all ranks. `all_reduce` needs this block."""
    if world_size() == 1:
        yield module
        return
    if device.type == "cuda":
        # NCCL sends objects through the current device, which would be the first on every rank.
        torch.cuda.set_device(device)
    owns_group = not distributed.is_initialized()
    if owns_group:
        cuda = device.type == "cuda"
        distributed.init_process_group(
            "nccl" if cuda else "gloo", device_id=device if cuda else None
        )
    try:
        yield nn.parallel.DistributedDataParallel(module)
    finally:
        if owns_group:
            distributed.destroy_process_group()


def broadcast(value: Any) -> Any:
    """Rank 0's `value` inside `data_parallel`; elsewhere, the caller's own."""
    if world_size() == 1 or not distributed.is_initialized():
        return value
    box = [value]
    distributed.broadcast_object_list(box)
    return box[0]


def all_reduce(local: Tensor) -> Tensor:
    """The sum over all ranks. The gradient flows only to this rank's term."""
    if world_size() == 1:
        return local
    total = local.detach().clone()
    distributed.all_reduce(total)
    return total + (local - local.detach())
