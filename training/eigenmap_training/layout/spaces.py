"""Output spaces. A sphere or a cylinder is represented by points in three dimensions."""

import torch
from torch import Tensor, nn

from eigenmap_training.layout.forces import Array

# For each curved `output_metric`, how many of the three coordinates together have norm 1.
UNIT_NORM_AXES = {"sphere": 3, "cylinder": 2}


class EuclideanSpace(nn.Module):
    """Returns the coordinates unchanged, as the output `map`."""

    def forward(self, coordinates: Tensor) -> dict[str, Tensor]:
        return {"map": coordinates}


class CurvedSpace(nn.Module):
    """Normalises the first `n_axes` of three coordinates: 3 for a sphere, 2 for a cylinder."""

    def __init__(self, n_axes: int) -> None:
        super().__init__()
        self.n_axes = n_axes

    def forward(self, coordinates: Tensor) -> dict[str, Tensor]:
        # The offset gives the origin a direction.
        radial = coordinates[:, : self.n_axes] + 1e-12
        radial = radial / torch.linalg.vector_norm(radial, dim=1, keepdim=True)
        return {"map": radial if self.n_axes == 3 else torch.cat([radial, coordinates[:, 2:]], 1)}

    def project(self, Y: Array) -> Array:
        """Centre Y and project it in place on the surface. Returns its mean radius."""
        Y -= Y.mean(0)
        norms = ((Y[:, : self.n_axes] ** 2).sum(1)[:, None] ** 0.5).clip(1e-12)
        radius = norms.mean()
        Y[:, : self.n_axes] *= radius / norms
        return radius
