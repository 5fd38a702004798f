"""What a layout is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.layout.alignment import AlignmentReference
from eigenmap_training.layout.spaces import EuclideanSpace
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.spectral.network import Eigenfunctions, SpectralNetwork


@dataclass(frozen=True)
class Embedding:
    """The result of a layout.

    Attributes
    ----------
    coordinates : ndarray of shape (n, n_channels), or Module
        The training rows' coordinates, which landmarks then extend to new rows. A parametric
        layout gives its network instead, which takes (features, spectral).
    space : Module
        Converts coordinates to the named outputs.
    details : dict
        JSON values for the manifest. Each also becomes an attribute of the estimator, ending in _.
    has_units : bool
        Whether distances are in the user's units, in which case `align_to` must not rescale them.
    keeps_rows : bool
        Whether every row must be a landmark, however many there are. That is so for coordinates
        that the rows' values do not determine: the user's own, or those that labels have shaped.
    classes : ndarray of shape (n,), or None
        The classes that have shaped the map, with -1 for a row that has none.
    """

    coordinates: NDArray[np.float32] | nn.Module
    space: nn.Module = field(default_factory=EuclideanSpace)
    details: dict[str, Any] = field(default_factory=dict)
    has_units: bool = False
    keeps_rows: bool = False
    classes: NDArray[np.intp] | None = None

    def training_map(self, pca: Tensor, spectral: SpectralNetwork) -> NDArray[np.float32]:
        """The `map` output for the training rows, whose PCA coordinates are `pca`."""
        if isinstance(self.coordinates, nn.Module):
            coordinates = self.coordinates(spectral.features(pca), spectral.predict(pca))
        else:
            coordinates = to_tensor(self.coordinates, pca.device)
        return to_numpy(self.space(coordinates)["map"])


@dataclass(frozen=True)
class LayoutInput:
    """The results of the earlier stages. `reference` is set only under `align_to`."""

    sample: TrainingSample
    eigenfunctions: Eigenfunctions
    reference: AlignmentReference | None

    def spectral(self) -> NDArray[np.float32]:
        """The sample's eigenvectors if the solver has them, or else the network's outputs."""
        if (vectors := self.eigenfunctions.vectors) is not None:
            return vectors.astype(np.float32)
        return to_numpy(self.eigenfunctions.network.predict(self.sample.pca))


class Layout(Protocol):
    """A method's frozen configuration, with the recipe that embeds the training rows."""

    @property
    def n_components(self) -> int:
        """The number of columns of `map`."""

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding: ...
