"""Backpropagation of the squared error through a multilayer perceptron, without autograd.

On a small network, recording and replaying the graph costs about as much as the arithmetic.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

_silu, _silu_backward = torch.ops.aten.silu.out, torch.ops.aten.silu_backward.default


class SquaredErrorGradient:
    """The gradient of |network(inputs) - targets|^2 / 2, for batches of `batch_size` rows.

    Each of `layers` has the shape (n_inputs + 1, n_outputs), with its bias in the last row, and
    may be updated in place between calls. SiLU lies between the layers.
    """

    def __init__(self, layers: Sequence[Tensor], batch_size: int) -> None:
        self._layers = layers
        self._transposed_weights = [layer[:-1].T for layer in layers]
        # Each layer's inputs, followed by a column of ones for its bias.
        self._padded = [layer.new_ones(batch_size, len(layer)) for layer in layers]
        self._inputs = [padded[:, :-1] for padded in self._padded]

    def __call__(self, inputs: Tensor, targets: Tensor) -> list[Tensor]:
        self._inputs[0].copy_(inputs)
        outputs = [self._padded[0] @ self._layers[0]]
        for depth in range(1, len(self._layers)):
            _silu(outputs[-1], out=self._inputs[depth])
            outputs.append(self._padded[depth] @ self._layers[depth])

        error, gradients = outputs.pop().sub_(targets), []
        for depth in reversed(range(len(self._layers))):
            gradients.append(self._padded[depth].T @ error)
            if depth:
                error = _silu_backward(error @ self._transposed_weights[depth], outputs.pop())
        return gradients[::-1]
