"""The default layout of NUMAP: t-SNE's loss, anchored to the principal components.

The training rows are free points. They start from a combination of the graph's eigenvectors, which
play no further part, and minimise KL(P, Q) plus an `AnchorPenalty`. P comes from the squared
Laplace kernel. Q has the kernel 1 / (1 + |y_i - y_j|^2.4), whose flatter top keeps close rows from
clumping. The algorithm of the NUMAP paper is in `parametric`.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from eigenmap_training.affinity.probabilities import squared_laplace_probabilities
from eigenmap_training.layout.anchor import AnchorPenalty
from eigenmap_training.layout.base import Embedding, LayoutInput
from eigenmap_training.layout.forces import Array
from eigenmap_training.layout.initialization import cluster_separation, spectral_initialization
from eigenmap_training.layout.spaces import CurvedSpace
from eigenmap_training.layout.supervision import Supervision
from eigenmap_training.layout.tsne import KLConfig, minimize_kl
from eigenmap_training.preprocessing.pca import leading_components, rescale
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_numpy, to_tensor

_N_STEPS = 140
_EARLY_EXAGGERATION = 10.0
_EARLY_SHARE = 0.3
# Beyond this many rows the final exaggeration grows as a power of their number. Without it, the
# clusters of a large table expand until they touch.
_UNEXAGGERATED_ROWS = 15_000
_EXAGGERATION_POWER = 0.4
# The factor by which the middle steps enlarge the map at min_dist=0, falling to 1 at min_dist=1.
# More gives wider gaps, and smaller clusters on the screen.
_EXPANSION = 7.0
# Disconnected groups start far apart, and expansion would shrink them to dots. So it fades out
# between these standard deviations of the initialisation, in units of sqrt(n).
_EXPANSION_FADE = (0.35, 0.55)
# The kernel's exponent. t-SNE's 1 lets close rows pile up; far above it they stop repelling.
_B = 1.2
# The exaggeration is multiplied by a factor that falls with min_dist, through these points.
_MIN_DISTS, _EXAGGERATION_FACTORS = (0, 0.1, 0.5, 1), (1.3, 1, 0.7, 0.55)
# The penalty's weight at anchor=1. It costs a few neighbours, and keeps many more large distances.
_ANCHOR_WEIGHT = 0.2
# Under `align_to` the anchors are the old map. The penalty outweighs the repulsion, but not a row's
# own edges.
_ALIGNMENT_WEIGHT = 1.5
_ALIGNMENT_DELTA = 0.2
# Rows of a new region keep this share of that weight, or the expansion could carry them far off.
_MIN_CONFIDENCE = 0.05
# The standard deviation of the finished map, close to that of umap-learn's.
_MAP_STD = 5.0
# On any other device the layout runs in torch, with `DeviceForces`.
_BARNES_HUT_DEVICES = ("cpu",)


@dataclass(frozen=True)
class AnchoredLayout:
    n_components: int
    min_dist: float
    anchor: float
    space: CurvedSpace | None
    supervision: Supervision | None = None

    def embed(self, data: LayoutInput, context: FitContext) -> Embedding:
        P = squared_laplace_probabilities(data.sample)
        P = self.supervision.apply(P, data.sample) if self.supervision else P
        initialization, penalty = self._initialize(data, P)
        config = self._schedule(len(data.sample), float(initialization.std()))
        if (device := context.device).type not in _BARNES_HUT_DEVICES:
            initialization, penalty = to_tensor(initialization, device), penalty.to(device)
        Y = minimize_kl(
            P, initialization, config, context.rng, context.progress, penalty, self.space
        )
        if self.space is None:
            embedding = Embedding(rescale(Y, _MAP_STD))
        else:
            radius = self.space.project(Y)
            embedding = Embedding(Y / radius, self.space)
        if self.supervision is None:
            return embedding
        classes = self.supervision.classes[data.sample.indices]
        return replace(embedding, keeps_rows=True, classes=classes)

    def _schedule(self, n_rows: int, initial_std: float) -> KLConfig:
        growth = max(1.0, n_rows / _UNEXAGGERATED_ROWS) ** _EXAGGERATION_POWER
        exaggeration = growth * float(np.interp(self.min_dist, _MIN_DISTS, _EXAGGERATION_FACTORS))
        # Exaggeration opens gaps too, and both together would tear large clusters apart.
        expansion = max(1.0, _EXPANSION ** (1 - self.min_dist) / growth**1.5)
        expansion **= float(np.interp(initial_std / n_rows**0.5, _EXPANSION_FADE, (1, 0)))
        return KLConfig(_N_STEPS, _EARLY_EXAGGERATION, _EARLY_SHARE, exaggeration, _B, expansion)

    def _initialize(self, data: LayoutInput, P: sp.csr_array) -> tuple[Array, AnchorPenalty]:
        if data.reference is not None:
            old = rescale(data.reference.initialization(P))
            weights = _ALIGNMENT_WEIGHT * data.reference.confidence(P).clip(_MIN_CONFIDENCE)
            return old, AnchorPenalty(old, weights, _ALIGNMENT_DELTA)
        components = leading_components(to_numpy(data.sample.pca), self.n_components)
        spectral = data.spectral()
        initialization = spectral_initialization(components, spectral)
        initialization += cluster_separation(components, spectral, data.eigenfunctions.values)
        return initialization, AnchorPenalty(components, _ANCHOR_WEIGHT * float(self.anchor))
