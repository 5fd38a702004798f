"""The spectral network, and the result that both solvers return."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from torch import Tensor, nn

from eigenmap.spectrum import Floats, Spectrum
from eigenmap_training.nn.mlp import MLP
from eigenmap_training.runtime.devices import to_numpy, to_tensor

# The root mean square norm of the network's input. A larger one fits faster, and overfits.
_INPUT_NORM = 6.0
_HIDDEN_WIDTHS = (128, 64, 64)
# Output directions with less than this share of the largest variance are only rounding error.
_MIN_VARIANCE = 1e-10


class SpectralNetwork(nn.Module):
    """Maps PCA coordinates (n, n_pca_components) to eigenfunction values (n, n_modes)."""

    def __init__(self, pca: Tensor, n_modes: int, rng: np.random.Generator) -> None:
        super().__init__()
        norms = np.linalg.norm(to_numpy(pca), axis=1)
        # Clipped, so that outliers determine neither the gain nor the bound.
        norms = norms.clip(max=5 * np.quantile(norms, 0.99) or None)
        self.gain = _INPUT_NORM / float(np.sqrt(np.mean(np.square(norms, dtype=float))) or 1)
        self.bound = 1.5 * self.gain * float(norms.max())
        hidden = [max(width, 4 * n_modes) for width in _HIDDEN_WIDTHS]
        self.mlp = MLP([pca.shape[1], *hidden, n_modes], rng, pca.device)

    def features(self, pca: Tensor) -> Tensor:
        """The scaled and clipped coordinates that this network, and the model's others, read."""
        return (pca * self.gain).clamp(-self.bound, self.bound)

    def forward(self, pca: Tensor) -> Tensor:
        return self.mlp(self.features(pca))

    def predict(self, pca: Tensor) -> Tensor:
        """`forward` for any number of rows, in bounded memory and without gradients."""
        return self.mlp.predict(self.features(pca))

    def separate(
        self, pca: Tensor, spectrum: Spectrum, max_gain: float, trivial: Floats | None = None
    ) -> None:
        """Recombine the outputs into the orthonormal set that is closest to `spectrum.vectors`.

        No direction is amplified by over `max_gain` times as much as the strongest one, so a mode
        that the network cannot express, such as one that differs between equal rows, stays small.
        The outputs are first made orthogonal to `trivial`, if it is given, by adding constants.
        """
        Y, mass = to_numpy(self.predict(pca)).astype(float), spectrum.mass
        shift = np.zeros(Y.shape[1]) if trivial is None else trivial @ Y / trivial.sum()
        Y -= shift
        weighted = Y.T * mass
        variances, axes = np.linalg.eigh(weighted @ Y)
        largest = max(variances[-1], 1e-30)
        whitening = axes / np.sqrt(variances.clip(largest / max_gain**2))
        whitening *= variances > _MIN_VARIANCE * largest
        rotation = scipy.linalg.polar(whitening.T @ weighted @ spectrum.vectors)[0]
        matrix = whitening @ rotation
        self.mlp.fold_affine(to_tensor(matrix, pca.device), to_tensor(shift, pca.device))


@dataclass(frozen=True)
class Eigenfunctions:
    """The spectral network and its eigenvalues, which are `estimated` if they come from batches.

    `trained` returns the network, and first waits for it if it is training in the background.
    `vectors` are the exact eigenvectors of the sample's rows, if the solver has them.
    """

    trained: Callable[[], SpectralNetwork]
    values: Floats
    n_connected_components: int
    laplacian: str
    estimated: bool = False
    vectors: Floats | None = None

    @property
    def network(self) -> SpectralNetwork:
        return self.trained()
