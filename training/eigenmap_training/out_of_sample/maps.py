"""The two out-of-sample maps.

Both take the same arguments: the rows' scaled PCA coordinates, their eigenfunction values, their
nearest landmarks, and their distance from the landmarks divided by the threshold. Their `space`
converts the embedding's coordinates to named outputs.
"""

from torch import Tensor, nn

from eigenmap_training.nn.mlp import MLP
from eigenmap_training.out_of_sample.interpolation import LocalLinearInterpolator
from eigenmap_training.out_of_sample.landmarks import NearestLandmarks


class LandmarkMap(nn.Module):
    """Interpolates between landmarks, and fades to the `fallback` network far from them.

    The fade is linear in the relative distance, from 1 to 1 + `fade_width`.
    """

    def __init__(
        self,
        interpolator: LocalLinearInterpolator,
        fallback: MLP,
        fade_width: float,
        space: nn.Module,
    ) -> None:
        super().__init__()
        self.interpolator, self.fallback, self.space = interpolator, fallback, space
        self._fade_width = fade_width

    def forward(
        self, features: Tensor, spectral: Tensor, neighbors: NearestLandmarks, distance: Tensor
    ) -> dict[str, Tensor]:
        local = self.interpolator(neighbors)
        fade = ((distance - 1) / self._fade_width).clamp(0, 1)
        return self.space(local + fade * (self.fallback(features) - local))


class NetworkMap(nn.Module):
    """A parametric map: one `network` embeds every row, and the landmarks are not used."""

    def __init__(self, network: nn.Module, space: nn.Module) -> None:
        super().__init__()
        self.network, self.space = network, space

    def forward(
        self, features: Tensor, spectral: Tensor, neighbors: NearestLandmarks, distance: Tensor
    ) -> dict[str, Tensor]:
        return self.space(self.network(features, spectral))


OutOfSampleMap = LandmarkMap | NetworkMap
