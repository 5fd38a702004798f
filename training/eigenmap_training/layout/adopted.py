"""A map that the user already has, in place of a layout."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap_training.layout.base import Embedding, LayoutInput
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_tensor


@dataclass(frozen=True)
class AdoptedLayout:
    """`coordinates`, of shape (n_samples, n_components), cover every row of the user's table."""

    coordinates: NDArray[np.float64]

    @property
    def n_components(self) -> int:
        return int(self.coordinates.shape[1])

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding:
        Y = self.coordinates[data.sample.indices]
        center = np.median(Y, axis=0)
        if not (scale := float((Y - center).std())):
            raise InputError("the embedding puts every row on the same point.")
        space = _OriginalSpace(scale, to_tensor(center, data.sample.pca.device))
        standardized = ((Y - center) / scale).astype(np.float32)
        return Embedding(standardized, space, keeps_rows=True)


class _OriginalSpace(nn.Module):
    """Converts standardised coordinates, which suit float32, back to the user's."""

    center: Tensor

    def __init__(self, scale: float, center: Tensor) -> None:
        super().__init__()
        self._scale = scale
        self.register_buffer("center", center)

    def forward(self, coordinates: Tensor) -> dict[str, Tensor]:
        return {"map": coordinates * self._scale + self.center}
