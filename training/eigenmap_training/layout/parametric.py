"""NUMAP with `refine=False`: a residual network on the frozen eigenfunctions, with UMAP's loss.

With `anchor=0` this is the algorithm of Ben-Ari, Yacobi and Shaham (2025). A positive `anchor` adds
three things of our own: an initialisation at the principal components, a quadratic penalty towards
them, and, if the graph has more than two connected components, the PCA coordinates as inputs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from eigenmap_training.layout.base import Embedding, LayoutInput
from eigenmap_training.layout.initialization import regression_weights
from eigenmap_training.layout.spaces import CurvedSpace, EuclideanSpace
from eigenmap_training.layout.umap_kernel import NEGATIVE_SAMPLE_RATE, find_ab_params
from eigenmap_training.neighbors.brute_force import nearest, sampled_spacings
from eigenmap_training.nn.batches import shuffled_batches, weighted_batches
from eigenmap_training.nn.mixup import mixup
from eigenmap_training.nn.mlp import MLP
from eigenmap_training.preprocessing.pca import leading_components
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.spectral.network import SpectralNetwork

_HIDDEN_WIDTHS = (128, 128, 128)
_N_STEPS = 200
_LEARNING_RATE = 0.01
_EDGES_PER_STEP = 512
# The penalty's weight at anchor=1. A larger one keeps more large distances, and blurs clusters.
_ANCHOR_WEIGHT = 0.02
# Mixup rows between the clusters have no edges, so their penalty is much stronger.
_MIXUP_WEIGHT = 1.0
_MIXUP_ROWS_PER_STEP = 128
_SPACING_ROWS = 1000
# In the units of UMAP's kernel: the initial standard deviation, and the radius of a curved space.
_INITIAL_STD = 5.0
_RADIUS = 3.0


class ResidualNetwork(nn.Module):
    """Maps (features, spectral) to `spectral @ skip + mlp(spectral)`, of shape (n, n_components).

    With `reads_features` the MLP also takes the features, which are the scaled PCA coordinates.
    """

    skip: Tensor

    def __init__(self, mlp: MLP, reads_features: bool, skip: Tensor) -> None:
        super().__init__()
        self.mlp, self._reads_features = mlp, reads_features
        self.register_buffer("skip", skip)

    def forward(self, features: Tensor, spectral: Tensor) -> Tensor:
        inputs = torch.cat([spectral, features], 1) if self._reads_features else spectral
        return spectral @ self.skip + self.mlp(inputs)


@dataclass(frozen=True)
class ParametricLayout:
    n_components: int
    min_dist: float
    anchor: float
    space: CurvedSpace | None

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding:
        pca, grease, rng = data.sample.pca, data.eigenfunctions.network, context.rng
        features, spectral = grease.features(pca), grease.predict(pca)
        components = _INITIAL_STD * leading_components(to_numpy(pca), self.n_components)
        anchors = to_tensor(components, pca.device)
        network = self._network(data, spectral, anchors, rng)
        n_steps, mixup_penalty = context.progress.n_steps(_N_STEPS), None
        if self.anchor:
            mixup_penalty = _mixup_penalty(network, grease, pca, anchors, n_steps, rng)
        edges, (a, b) = data.sample.affinity("fuzzy").tocoo(), find_ab_params(self.min_dist)
        ends = to_tensor(np.stack([edges.row, edges.col]), pca.device)
        batches = weighted_batches(edges.data, _EDGES_PER_STEP, n_steps, rng, pca.device)

        def loss(step: int) -> Tensor:
            rows = ends[:, batches[step]].ravel()
            Y = network(features[rows], spectral[rows])
            if self.space is not None:
                Y = _RADIUS * self.space(Y)["map"]
            umap_loss = _umap_loss(Y[:_EDGES_PER_STEP], Y[_EDGES_PER_STEP:], a, b)
            if mixup_penalty is None:
                return umap_loss
            penalty = _ANCHOR_WEIGHT * (Y - anchors[rows]).square().mean()
            penalty = penalty + _MIXUP_WEIGHT * mixup_penalty(step)
            return umap_loss + self.anchor * penalty

        network.mlp.minimize(loss, n_steps, _LEARNING_RATE, "map network", context.progress)
        return Embedding(network, self.space or EuclideanSpace())

    def _network(
        self, data: LayoutInput, spectral: Tensor, anchors: Tensor, rng: np.random.Generator
    ) -> ResidualNetwork:
        n_modes, device = spectral.shape[1], spectral.device
        # Each connected component uses up an eigenfunction that is constant within components.
        reads_features = self.anchor > 0 and data.eigenfunctions.n_connected_components > 2
        n_inputs = n_modes + reads_features * data.sample.pca.shape[1]
        mlp = MLP([n_inputs, *_HIDDEN_WIDTHS, self.n_components], rng, device)
        if self.anchor:
            skip = regression_weights(to_numpy(spectral), to_numpy(anchors))
        else:
            skip = _INITIAL_STD * np.eye(n_modes, self.n_components, dtype=np.float32)
        return ResidualNetwork(mlp, reads_features, to_tensor(skip, device))


def _umap_loss(heads: Tensor, tails: Tensor, a: float, b: float) -> Tensor:
    """The mean of -log q on the edges (heads, tails), and -log(1 - q) on their negative samples."""

    def odds(first: Tensor, second: Tensor) -> Tensor:
        """(1 - q) / q."""
        return a * ((first - second).square().sum(-1) + 1e-3) ** b

    # The other edges' tails are already random rows, and need no further forward pass.
    negatives = torch.stack([tails.roll(1 + shift, 0) for shift in range(NEGATIVE_SAMPLE_RATE)])
    repulsion = (1 / odds(heads, negatives)).log1p().sum(0)
    return (odds(heads, tails).log1p() + repulsion).mean()


def _mixup_penalty(
    network: ResidualNetwork,
    grease: SpectralNetwork,
    pca: Tensor,
    anchors: Tensor,
    n_steps: int,
    rng: np.random.Generator,
) -> Callable[[int], Tensor]:
    """The anchor penalty on random mixup rows that are far from every training row.

    It makes rows that move from one cluster to another move steadily across the map.
    """
    mixed, targets = mixup(pca, anchors, rng=rng)
    spacing = sampled_spacings(pca, _SPACING_ROWS, rng).quantile(0.99)
    is_far = (mixed - pca[nearest(mixed, pca, 1)[:, 0]]).norm(dim=1, keepdim=True) > spacing
    features, spectral = grease.features(mixed), grease.predict(mixed)
    batches = shuffled_batches(len(mixed), _MIXUP_ROWS_PER_STEP, n_steps, rng, pca.device)

    def penalty(step: int) -> Tensor:
        i = batches[step]
        return (is_far[i] * (network(features[i], spectral[i]) - targets[i]).square()).mean()

    return penalty
