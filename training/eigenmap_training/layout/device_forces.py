"""The forces of `forces`, in torch and without transfers to the host, for a GPU.

In two dimensions the repulsion is interpolated on a grid and convolved by FFT, as in FIt-SNE
(Linderman et al., 2019). Otherwise it is summed over all points, or over a sample of many.
On a CPU, Barnes-Hut is several times faster, so both versions are kept.
"""

import math

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor

from eigenmap_training.layout.forces import SOFTENING
from eigenmap_training.runtime.devices import to_tensor

# Up to this many points, all pairs are summed. It is also the size of the sample of more.
_MAX_SOURCES = 4096
_PAIRS_PER_BLOCK = 2**24
# Grid nodes along a side, divided by sqrt(n). A map's side grows as sqrt(n), so this keeps about
# four nodes in the kernel's unit of length.
_NODES_PER_ROOT_N = 8
_MAX_NODES = 1024


class DeviceForces:
    """Called with points Y (n, n_components), returns their attraction and repulsion."""

    def __init__(self, P: sp.csr_array, b: float, device: torch.device) -> None:
        edges = P.tocoo()
        self._heads, self._tails = to_tensor(edges.row, device), to_tensor(edges.col, device)
        self._weights, self._b = to_tensor(edges.data, device)[:, None], b

    def __call__(self, Y: Tensor, step: int = 0) -> tuple[Tensor, Tensor]:
        offsets = Y[self._heads] - Y[self._tails]
        q, slope = _kernel(offsets, self._b)
        pulls = self._weights * q * slope * offsets
        attraction = torch.zeros_like(Y).index_add_(0, self._heads, pulls)
        if Y.shape[1] == 2 and len(Y) > _MAX_SOURCES:
            sums = _interpolated_sums(Y, self._b)
        else:
            sums = _direct_sums(Y, self._b, step)
        return attraction, sums[:, 1:] / sums[:, 0].sum().clamp(min=1e-20)


def _kernel(offsets: Tensor, b: float) -> tuple[Tensor, Tensor]:
    """q = 1 / (1 + s^b) and s^(b - 1), for the squared lengths s of the last axis."""
    squared = offsets.square().sum(-1, keepdim=True) + float(SOFTENING)
    slope = squared ** (b - 1)
    return 1 / (1 + slope * squared), slope


def _pair_terms(offsets: Tensor, b: float) -> Tensor:
    """Along the last axis: q, and the components of the repulsion s^(b - 1) q^2 offset."""
    q, slope = _kernel(offsets, b)
    return torch.cat([q, q * q * slope * offsets], -1)


def _direct_sums(Y: Tensor, b: float, step: int) -> Tensor:
    """The sums (n, 1 + n_components) of `_pair_terms` over other points, from a changing sample."""
    stride = math.ceil(len(Y) / _MAX_SOURCES)
    sampled = slice(step % stride, None, stride)
    blocks = Y.split(max(1, _PAIRS_PER_BLOCK // (_MAX_SOURCES * Y.shape[1])))
    sums = torch.cat([_pair_terms(block[:, None] - Y[sampled], b).sum(1) for block in blocks])
    sums[sampled] -= _pair_terms(Y.new_zeros(Y.shape[1]), b)
    return stride * sums


def _interpolated_sums(Y: Tensor, b: float) -> Tensor:
    """`_direct_sums` over all points in the plane, by cubic interpolation on a square grid."""
    # The grid's size depends on n alone, since reading the map's extent would wait for the device.
    size = min(_MAX_NODES, 2 ** math.ceil(np.log2(_NODES_PER_ROOT_N * len(Y) ** 0.5)))
    low = Y.amin(0)
    spacing = ((Y.amax(0) - low).max() / (size - 4)).clamp(min=1e-6)
    position = (Y - low) / spacing
    corner, stencil = position.floor(), torch.arange(4, device=Y.device)
    nodes, weights = corner.long()[:, :, None] + stencil, _cubic_weights(position - corner)
    nodes = (nodes[:, 0, :, None] * size + nodes[:, 1, None]).flatten(1)
    weights = (weights[:, 0, :, None] * weights[:, 1, None]).flatten(1)
    masses = Y.new_zeros(size**2).index_add_(0, nodes.flatten(), weights.flatten())

    # Padding to twice the size makes the circular convolution a linear one.
    steps = torch.fft.fftfreq(2 * size, 1 / (2 * size), device=Y.device) * spacing
    kernels = _pair_terms(torch.stack(torch.meshgrid(steps, steps, indexing="ij"), -1), b)
    transform = torch.fft.rfft2(masses.reshape(size, size), s=(2 * size, 2 * size))
    fields = torch.fft.irfft2(torch.fft.rfft2(kernels.permute(2, 0, 1)) * transform)
    at_nodes = fields[:, :size, :size].reshape(3, -1).T[nodes]
    return (weights[:, :, None] * at_nodes).sum(1) - kernels[0, 0]


def _cubic_weights(t: Tensor) -> Tensor:
    """The Lagrange weights, along a new last axis, of the nodes -1, 0, 1 and 2 at t in [0, 1)."""
    a, b, c, d = t + 1, t, t - 1, t - 2
    return torch.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], -1)
