"""SOAP (Vyas et al., 2024): Adam, run in the eigenbasis of each weight's gradient covariances.

On small networks fitted to smooth targets it reaches in hundreds of steps what takes Adam
thousands.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.9
_MEMORY = 0.97
# An eigendecomposition costs several steps, and the bases turn slowly.
_STEPS_PER_BASIS = 25
_WARM_UP_STEPS = 10


class Soap:
    """Minimises over `steps` steps, with a rate that rises to `rate` and then falls to zero."""

    def __init__(self, parameters: Iterable[Tensor], rate: float, steps: int) -> None:
        self._states = [_State(parameter) for parameter in parameters]
        self._rate, self._steps = rate, steps

    def tensors(self) -> dict[str, Tensor]:
        """The parameters and all that is remembered of them. Steps change these in place."""
        every = (tensor for state in self._states for tensor in state.tensors())
        return {str(index): tensor for index, tensor in enumerate(every)}

    def step(self, loss: Tensor, taken: int) -> None:
        loss.backward()
        t = taken + 1
        schedule = min(t / _WARM_UP_STEPS, 1.0) * (1 - (t - 1) / self._steps)
        unbiasing = (1 - _MEMORY**t) ** 0.5 / (1 - _MOMENTUM**t)
        new_basis = t % _STEPS_PER_BASIS == 0 or t in (1, 4, 12)
        with torch.no_grad():
            for state in self._states:
                direction = state.direction(new_basis)
                state.parameter.sub_(direction, alpha=self._rate * schedule * unbiasing)


class _State:
    """One parameter's running moments. A bias has no basis, and so gets plain Adam."""

    def __init__(self, parameter: Tensor) -> None:
        self.parameter = parameter
        self._mean = torch.zeros_like(parameter)
        self._square = torch.zeros_like(parameter)
        sides = parameter.shape if parameter.ndim == 2 else ()
        self._covariances = [parameter.new_zeros(size, size) for size in sides]
        self._bases = [parameter.new_ones(size).diag() for size in sides]

    def tensors(self) -> list[Tensor]:
        return [self.parameter.detach(), self._mean, self._square, *self._covariances, *self._bases]

    def direction(self, new_basis: bool) -> Tensor:
        gradient, self.parameter.grad = self.parameter.grad, None
        assert gradient is not None
        if not self._bases:
            return self._adam(gradient)
        for covariance, side in zip(self._covariances, (gradient, gradient.T), strict=True):
            covariance.addmm_(side, side.T, beta=_MEMORY)
        if new_basis:
            self._turn()
        left, right = self._bases
        return left @ self._adam(left.T @ gradient @ right) @ right.T

    def _adam(self, gradient: Tensor) -> Tensor:
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._square.lerp_(gradient.square(), 1 - _MEMORY)
        return self._mean / self._square.sqrt().add_(1e-9)

    def _turn(self) -> None:
        """Move to the covariances' present eigenvectors, and carry the moments over."""
        bases = [_eigenvectors(covariance) for covariance in self._covariances]
        left, right = (old.T @ new for old, new in zip(self._bases, bases, strict=True))
        self._mean.copy_(left.T @ self._mean @ right)
        self._square.copy_(left.T.square() @ self._square @ right.square())
        for old, new in zip(self._bases, bases, strict=True):
            old.copy_(new)


def _eigenvectors(covariance: Tensor) -> Tensor:
    # Scaled and lifted, since LAPACK can fail to converge on a float32 matrix of low rank.
    scaled = covariance / (covariance.trace() + 1e-30)
    scaled.diagonal().add_(1e-7)
    return torch.linalg.eigh(scaled).eigenvectors
