"""The spaces that a map can be drawn on. A curved one is served as points in three dimensions."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn


class Plane(nn.Module):
    """places [n, channels] -> named outputs. A method may have another way to read its places."""

    def forward(self, places: Tensor) -> dict[str, Tensor]:
        return {"map": places}


class Round(nn.Module):
    """The first `axes` of three coordinates have length 1: all on a sphere, two on a cylinder."""

    def __init__(self, axes: int) -> None:
        super().__init__()
        self.axes = axes

    def forward(self, places: Tensor) -> dict[str, Tensor]:
        # The very centre has no direction, and is given one.
        around = places[:, : self.axes] + 1e-12
        around = around / torch.linalg.vector_norm(around, dim=1, keepdim=True)
        return {"map": around if self.axes == 3 else torch.cat([around, places[:, 2:]], 1)}

    def settle(self, Y: NDArray[np.float32]) -> float:
        """Move the free points Y onto the surface that fits them, and return its radius."""
        Y -= Y.mean(0)
        lengths = np.linalg.norm(Y[:, : self.axes], axis=1, keepdims=True).clip(1e-12)
        radius = float(lengths.mean())
        Y[:, : self.axes] *= radius / lengths
        return radius


ROUND_AXES = {"sphere": 3, "cylinder": 2}
