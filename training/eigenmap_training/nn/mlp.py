"""A multilayer perceptron, and the loops that train it."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap_training.nn.soap import Soap
from eigenmap_training.runtime.devices import to_tensor
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.threads import parallel_map

_LEARNING_RATE = 0.01
_BATCH_SIZE = 256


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
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = nn.functional.linear(nn.functional.silu(x) if depth else x, weight, bias)
        return x

    def predict(self, x: Tensor) -> Tensor:
        """`forward` for any number of rows, in bounded memory and without gradients."""
        return torch.cat(parallel_map(self, x.split(2048)))

    @torch.no_grad()
    def fold_affine(self, matrix: Tensor, shift: Tensor | float = 0.0) -> None:
        """Change the last layer so that the network computes (old output - shift) @ matrix."""
        self.weights[-1] = nn.Parameter(matrix.T @ self.weights[-1])
        self.biases[-1] = nn.Parameter((self.biases[-1] - shift) @ matrix)

    def minimize(
        self,
        loss: Callable[[int], Tensor],
        n_steps: int,
        title: str,
        progress: Progress,
        checkpoint_every: int = 1,
    ) -> None:
        """Train on `loss`, which is given the step's number and draws its own batch."""
        n_steps = progress.n_steps(n_steps)
        optimizer = Soap(self.parameters(), _LEARNING_RATE, n_steps)
        with torch.enable_grad():
            for step in progress.resumable(title, n_steps, optimizer.tensors(), checkpoint_every):
                optimizer.step(loss(step), step)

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
        (n, width), device = inputs.shape, inputs.device
        epoch = max(1, n // _BATCH_SIZE)

        def shuffled_batches() -> Iterator[Tensor]:
            while True:
                yield from to_tensor(rng.permutation(n), device).tensor_split(epoch)

        batches = shuffled_batches()

        def loss(step: int) -> Tensor:
            batch = next(batches)
            noise = to_tensor(rng.standard_normal((len(batch), width), np.float32), device)
            noisy = inputs[batch].add_(noise, alpha=noise_norm / width**0.5)
            return nn.functional.mse_loss(self(noisy), targets[batch])

        self.minimize(loss, n_steps, title, progress, checkpoint_every=epoch)
