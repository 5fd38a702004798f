"""The two out-of-sample maps.

Both take the same arguments: the rows' scaled PCA coordinates, their eigenfunction values, their
nearest landmarks, and their squared residual, if any. Their `space` converts the embedding's
coordinates to named outputs.
"""

from typing import NamedTuple

from torch import Tensor, nn

from eigenmap_training.nn.mlp import MLP
from eigenmap_training.out_of_sample.interpolation import Interpolator
from eigenmap_training.out_of_sample.landmarks import NearestLandmarks


class Fade(NamedTuple):
    """The fade to the fallback network is linear, from `distance` to (1 + `width`) `distance`."""

    distance: float
    width: float


class LandmarkMap(nn.Module):
    """Interpolates between landmarks, and fades to the `fallback` network far from them."""

    def __init__(
        self,
        interpolator: Interpolator,
        fallback: MLP,
        fade: Fade,
        space: nn.Module,
    ) -> None:
        super().__init__()
        self.interpolator, self.fallback, self.space = interpolator, fallback, space
        self._fade = fade

    def forward(
        self,
        features: Tensor,
        spectral: Tensor,
        neighbors: NearestLandmarks,
        residual: Tensor | None,
    ) -> dict[str, Tensor]:
        local = self.interpolator(neighbors)
        distance = neighbors.distances.amin(0).unsqueeze(1)
        if residual is not None:
            distance = (distance * distance + residual).sqrt()
        start, width = self._fade
        fade = (distance / (start * width) - 1 / width).clamp(0, 1)
        return self.space(local + fade * (self.fallback(features) - local))


class NetworkMap(nn.Module):
    """A parametric map: one `network` embeds every row, and the landmarks are not used."""

    def __init__(self, network: nn.Module, space: nn.Module) -> None:
        super().__init__()
        self.network, self.space = network, space

    def forward(
        self,
        features: Tensor,
        spectral: Tensor,
        neighbors: NearestLandmarks,
        residual: Tensor | None,
    ) -> dict[str, Tensor]:
        return self.space(self.network(features, spectral))


OutOfSampleMap = LandmarkMap | NetworkMap
