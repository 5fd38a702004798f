"""One-sided SOAP (Vyas et al., 2024): Adam in the eigenbasis of each layer's gradient covariance.

On small networks with smooth targets it needs hundreds of steps where Adam needs thousands. Only
the input side of a layer is rotated: rotating both costs half as much again, and gains nothing.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

# Short memories suit a run of a few hundred steps.
_BETA1 = 0.7
_BETA2 = 0.9
_COVARIANCE_DECAY = 0.88
# The bases change slowly, and an eigendecomposition costs as much as several steps.
_STEPS_PER_COVARIANCE = 4
_STEPS_PER_BASIS = 24
_EARLY_BASIS_STEPS = (1, 4, 12)
_WARM_UP_STEPS = 10


class Soap:
    """Updates `matrices`, each of shape (n_inputs, n_outputs), in place.

    The learning rate warms up to `learning_rate`, then decays linearly to 0 at `n_steps`.
    """

    def __init__(self, matrices: Sequence[Tensor], learning_rate: float, n_steps: int) -> None:
        self._matrices, self._learning_rate, self._n_steps = matrices, learning_rate, n_steps
        self._covariances = [matrix.new_zeros(len(matrix), len(matrix)) for matrix in matrices]
        self._bases = [matrix.new_ones(len(matrix)).diag() for matrix in matrices]
        # Flat buffers let one elementwise call serve all layers.
        size = sum(matrix.numel() for matrix in matrices)
        self._mean, self._square, self._work = matrices[0].new_zeros(3, size)
        self._work_by_layer = self._by_layer(self._work)

    def tensors(self) -> dict[str, Tensor]:
        """The matrices and the optimiser's state, all of which `step` updates in place."""
        tensors = [*self._matrices, self._mean, self._square, *self._covariances, *self._bases]
        return {str(index): tensor for index, tensor in enumerate(tensors)}

    def step(self, gradients: Sequence[Tensor], step: int) -> None:
        """Take one step, given each matrix's gradient. `step` counts from 0."""
        t = step + 1
        if t % _STEPS_PER_COVARIANCE == 0 or t <= _EARLY_BASIS_STEPS[-1]:
            for covariance, gradient in zip(self._covariances, gradients, strict=True):
                covariance.addmm_(gradient, gradient.T, beta=_COVARIANCE_DECAY)
        if t % _STEPS_PER_BASIS == 0 or t in _EARLY_BASIS_STEPS:
            self._update_bases()

        for basis, gradient, work in zip(self._bases, gradients, self._work_by_layer, strict=True):
            torch.mm(basis.T, gradient, out=work)
        self._mean.lerp_(self._work, 1 - _BETA1)
        self._square.lerp_(self._work.square_(), 1 - _BETA2)
        torch.div(self._mean, self._square.add(1e-20).sqrt_(), out=self._work)

        schedule = min(t / _WARM_UP_STEPS, 1.0) * (1 - step / self._n_steps)
        size = self._learning_rate * schedule * (1 - _BETA2**t) ** 0.5 / (1 - _BETA1**t)
        for matrix, basis, work in zip(
            self._matrices, self._bases, self._work_by_layer, strict=True
        ):
            matrix.addmm_(basis, work, alpha=-size)

    def _update_bases(self) -> None:
        """Switch to the covariances' current eigenvectors, and rotate the moments into them."""
        moments = self._by_layer(self._mean), self._by_layer(self._square)
        for covariance, basis, mean, square in zip(
            self._covariances, self._bases, *moments, strict=True
        ):
            new = _eigenvectors(covariance)
            rotation = new.T @ basis
            mean.copy_(rotation @ mean)
            square.copy_(rotation.square() @ square)
            basis.copy_(new)

    def _by_layer(self, flat: Tensor) -> list[Tensor]:
        parts = flat.split([matrix.numel() for matrix in self._matrices])
        return [part.view_as(matrix) for part, matrix in zip(parts, self._matrices, strict=True)]


def _eigenvectors(covariance: Tensor) -> Tensor:
    # Normalised and regularised, since LAPACK can fail on a float32 matrix of low rank.
    scaled = covariance / (covariance.trace() + 1e-30)
    scaled.diagonal().add_(1e-7)
    return torch.linalg.eigh(scaled).eigenvectors
