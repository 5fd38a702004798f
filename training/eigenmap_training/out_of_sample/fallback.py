"""The fallback network, which embeds rows that are far from every landmark."""

import numpy as np
import torch
from torch import Tensor

from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.nn.mixup import mixup
from eigenmap_training.nn.mlp import MLP
from eigenmap_training.out_of_sample.landmarks import Landmarks
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.sampling import sample_indices
from eigenmap_training.spectral.network import SpectralNetwork

_HIDDEN_WIDTHS = (64, 64)
_N_STEPS = 150


def fit_fallback(
    sample: TrainingSample,
    embedding: Tensor,
    landmarks: Landmarks,
    threshold: float,
    spectral: SpectralNetwork,
    rng: np.random.Generator,
    progress: Progress,
) -> MLP:
    """Regress the `embedding` on `spectral.features`, which are the scaled PCA coordinates.

    The training set includes mixup rows that lie beyond `threshold` from the landmarks, so that a
    row between two clusters is embedded between them. The network does not read the
    eigenfunctions, so `map` can be computed without the much larger spectral network.
    """
    mixed, residual, mixed_targets = mixup(sample.pca, sample.residual, embedding, rng=rng)
    is_far = landmarks.squared_distances(mixed) + residual[:, 0] > threshold**2
    real = sample_indices(len(sample), 2 * len(mixed), rng)
    inputs = spectral.features(torch.cat([sample.pca[real], mixed[is_far]]))
    targets = torch.cat([embedding[real], mixed_targets[is_far]])

    mean, std = targets.mean(0), (targets - targets.mean(0)).std().clamp(min=1e-30)
    network = MLP([inputs.shape[1], *_HIDDEN_WIDTHS, targets.shape[1]], rng, inputs.device)
    network.regress(inputs, (targets - mean) / std, _N_STEPS, "map network", rng, progress)
    network.fold_affine(std.expand(len(mean)).diag(), -mean / std)
    return network
