"""A multilayer perceptron, and the loops that train it."""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap_training.nn.batches import Minibatches, shuffled_batches
from eigenmap_training.nn.soap import Soap
from eigenmap_training.nn.squared_error import SquaredErrorGradient
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.sampling import sample_indices
from eigenmap_training.runtime.threads import parallel_map

_REGRESSION_LEARNING_RATE = 0.035
_BATCH_SIZE = 256
_NOISE_ROWS = 4096
# The last layer is finally solved by least squares on this many rows, with this relative ridge.
_LEAST_SQUARES_ROWS = 8192
_RIDGE = 1e-4


class MLP(nn.Module):
    """Linear layers with SiLU between them. `widths` includes the input and the output."""

    def __init__(
        self, widths: Sequence[int], rng: np.random.Generator, device: torch.device
    ) -> None:
        super().__init__()
        shapes = list(itertools.pairwise(widths))
        weights = [rng.normal(0, n_in**-0.5, (n_out, n_in)) for n_in, n_out in shapes]
        weights[-1] *= 0.1
        self.weights = nn.ParameterList(to_tensor(weight, device) for weight in weights)
        self.biases = nn.ParameterList(to_tensor(np.zeros(n_out), device) for _, n_out in shapes)

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.linear(self._hidden(x), self.weights[-1], self.biases[-1])

    def predict(self, x: Tensor) -> Tensor:
        """`forward` for any number of rows, in bounded memory and without gradients."""
        return torch.cat(parallel_map(self, x.split(2048)))

    @torch.no_grad()
    def fold_affine(self, matrix: Tensor, shift: Tensor | float = 0.0) -> None:
        """Change the last layer so that the network computes (old output - shift) @ matrix."""
        self.weights[-1] = nn.Parameter(matrix.T @ self.weights[-1])
        self.biases[-1] = nn.Parameter((self.biases[-1] - shift) @ matrix)

    @torch.no_grad()
    def minimize(
        self,
        loss: Callable[[int], Tensor],
        n_steps: int,
        learning_rate: float,
        title: str,
        progress: Progress,
        checkpoint_every: int = 1,
    ) -> None:
        """Train on `loss`, which is given the step's number and chooses its own batch."""
        layers = _stack(self.weights, self.biases)
        optimizer = Soap(layers, learning_rate, n_steps)
        for step in progress.resumable(title, n_steps, optimizer.tensors(), checkpoint_every):
            self._assign(layers)
            with torch.enable_grad():
                loss(step).backward()
            gradients = ([each.grad for each in kind] for kind in (self.weights, self.biases))
            optimizer.step(_stack(*gradients), step)
            self.zero_grad()
        self._assign(layers)

    @torch.no_grad()
    def regress(
        self,
        inputs: Tensor,
        targets: Tensor,
        n_steps: int,
        title: str,
        rng: np.random.Generator,
        progress: Progress,
        noise_norm: float = 0,
    ) -> None:
        """Minimise the mean squared error, with Gaussian input noise of about the given length."""
        (n, width), device, n_steps = inputs.shape, inputs.device, progress.n_steps(n_steps)
        batches = shuffled_batches(n, _BATCH_SIZE, n_steps, rng, device)
        noise = rng.standard_normal((_NOISE_ROWS, width), np.float32) * (noise_norm / width**0.5)
        noises = Minibatches(noise, batches.size, device)

        layers = _stack(self.weights, self.biases)
        optimizer = Soap(layers, _REGRESSION_LEARNING_RATE, n_steps)
        gradient = SquaredErrorGradient(layers, batches.size)
        for step in progress.resumable(title, n_steps, optimizer.tensors()):
            rows = batches[step]
            noisy = inputs.index_select(0, rows).add_(noises[step])
            optimizer.step(gradient(noisy, targets.index_select(0, rows)), step)
        self._assign(layers)

        rows = to_tensor(sample_indices(n, _LEAST_SQUARES_ROWS, rng), device)
        noisy = inputs[rows] + to_tensor(rng.choice(noise, len(rows)), device)
        self._solve_last_layer(noisy, targets[rows])

    def _solve_last_layer(self, inputs: Tensor, targets: Tensor) -> None:
        """A ridge regression of the remaining error on the last hidden layer."""
        weight, bias = self.weights[-1], self.biases[-1]
        hidden = torch.cat(parallel_map(self._hidden, inputs.split(2048)))
        error = (targets - nn.functional.linear(hidden, weight, bias)).double()
        design = nn.functional.pad(hidden, (0, 1), value=1.0).double()
        gram = design.T @ design
        gram.diagonal().add_(_RIDGE * gram.diagonal().mean())
        change = torch.linalg.solve(gram, design.T @ error).float()
        weight += change[:-1].T
        bias += change[-1]

    def _hidden(self, x: Tensor) -> Tensor:
        for weight, bias in list(zip(self.weights, self.biases, strict=True))[:-1]:
            x = nn.functional.silu(nn.functional.linear(x, weight, bias))
        return x

    def _assign(self, layers: Sequence[Tensor]) -> None:
        for weight, bias, layer in zip(self.weights, self.biases, layers, strict=True):
            weight.copy_(layer[:-1].T)
            bias.copy_(layer[-1])


def _stack(weights: Iterable[Tensor], biases: Iterable[Tensor]) -> list[Tensor]:
    """Each layer as one matrix of shape (n_inputs + 1, n_outputs), whose last row is the bias."""
    return [torch.cat([w.T, b[None]]) for w, b in zip(weights, biases, strict=True)]
