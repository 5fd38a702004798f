"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight's gradient covariances.

On small networks with smooth targets it needs hundreds of steps where Adam needs thousands.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_BETA1 = 0.9
_BETA2 = 0.97
# An eigendecomposition costs as much as several steps, and the bases change slowly.
_STEPS_PER_BASIS = 25
_WARM_UP_STEPS = 10


class Soap:
    """The learning rate warms up to `learning_rate`, then decays linearly to 0 at `n_steps`."""

    def __init__(self, parameters: Iterable[Tensor], learning_rate: float, n_steps: int) -> None:
        self._states = [_ParameterState(parameter) for parameter in parameters]
        self._learning_rate, self._n_steps = learning_rate, n_steps

    def tensors(self) -> dict[str, Tensor]:
        """The parameters and the optimiser's state, all of which `step` updates in place."""
        tensors = (tensor for state in self._states for tensor in state.tensors())
        return {str(index): tensor for index, tensor in enumerate(tensors)}

    def step(self, loss: Tensor, step: int) -> None:
        """Backpropagate `loss` and update the parameters. `step` counts from 0."""
        loss.backward()
        t = step + 1
        schedule = min(t / _WARM_UP_STEPS, 1.0) * (1 - step / self._n_steps)
        bias_correction = (1 - _BETA2**t) ** 0.5 / (1 - _BETA1**t)
        update_basis = t % _STEPS_PER_BASIS == 0 or t in (1, 4, 12)
        with torch.no_grad():
            for state in self._states:
                step_size = self._learning_rate * schedule * bias_correction
                state.parameter.sub_(state.direction(update_basis), alpha=step_size)


class _ParameterState:
    """The running moments of one parameter. A vector has no bases, and gets plain Adam."""

    def __init__(self, parameter: Tensor) -> None:
        self.parameter = parameter
        self._mean = torch.zeros_like(parameter)
        self._square = torch.zeros_like(parameter)
        sides = parameter.shape if parameter.ndim == 2 else ()
        self._covariances = [parameter.new_zeros(size, size) for size in sides]
        self._bases = [parameter.new_ones(size).diag() for size in sides]

    def tensors(self) -> list[Tensor]:
        return [self.parameter.detach(), self._mean, self._square, *self._covariances, *self._bases]

    def direction(self, update_basis: bool) -> Tensor:
        gradient, self.parameter.grad = self.parameter.grad, None
        assert gradient is not None
        if not self._bases:
            return self._adam(gradient)
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance.addmm_(side, side.T, beta=_BETA2)
        if update_basis:
            self._update_bases()
        left, right = self._bases
        return left @ self._adam(left.T @ gradient @ right) @ right.T

    def _adam(self, gradient: Tensor) -> Tensor:
        self._mean.lerp_(gradient, 1 - _BETA1)
        self._square.lerp_(gradient.square(), 1 - _BETA2)
        return self._mean / self._square.sqrt().add_(1e-9)

    def _update_bases(self) -> None:
        """Switch to the covariances' current eigenvectors, and rotate the moments into them."""
        bases = [_eigenvectors(covariance) for covariance in self._covariances]
        left, right = (old.T @ new for old, new in zip(self._bases, bases, strict=True))
        self._mean.copy_(left.T @ self._mean @ right)
        self._square.copy_(left.T.square() @ self._square @ right.square())
        for old, new in zip(self._bases, bases, strict=True):
            old.copy_(new)


def _eigenvectors(covariance: Tensor) -> Tensor:
    # Normalised and regularised, since LAPACK can fail on a float32 matrix of low rank.
    scaled = covariance / (covariance.trace() + 1e-30)
    scaled.diagonal().add_(1e-7)
    return torch.linalg.eigh(scaled).eigenvectors
