"""Minimisation of t-SNE's loss KL(P, Q), plus an optional penalty.

q_ij is proportional to 1 / (1 + |y_i - y_j|^(2b)). With b = 1 that is t-SNE's Student kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from eigenmap_training.layout.forces import STEPS_PER_TREE, Floats32, Forces
from eigenmap_training.layout.gradient_descent import GradientDescent
from eigenmap_training.layout.spaces import CurvedSpace
from eigenmap_training.runtime.progress import Progress

Penalty: TypeAlias = Callable[[Floats32, Floats32], Floats32]
"""(Y, the repulsion at Y) -> the penalty's gradient times n / 4b, the scale of the forces."""


@dataclass(frozen=True)
class KLConfig:
    """The attraction is exaggerated by a factor that decays geometrically over the first
    `early_share` of the steps, from `early_exaggeration` to `exaggeration`.

    `resumable` must be off if the penalty has state of its own, which a checkpoint would lack.
    """

    n_steps: int
    early_exaggeration: float
    early_share: float
    exaggeration: float = 1.0
    b: float = 1.0
    resumable: bool = True


def minimize_kl(
    P: sp.csr_array,
    initialization: Floats32,
    config: KLConfig,
    rng: np.random.Generator,
    progress: Progress,
    penalty: Penalty | None = None,
    space: CurvedSpace | None = None,
) -> Floats32:
    """The embedding Y, of shape (n, n_components). `P` is n times the joint probabilities."""
    n, n_steps = len(initialization), progress.n_steps(config.n_steps)
    Y = initialization + 1e-3 * rng.standard_normal(initialization.shape, np.float32)
    optimizer, forces = GradientDescent(Y), Forces(P, config.b)
    if config.resumable:
        steps = progress.resumable("layout", n_steps, optimizer.state, every=STEPS_PER_TREE)
    else:
        steps = progress.track("layout", range(n_steps))
    for step in steps:
        early = max(0, 1 - step / (n_steps * config.early_share))
        final = config.exaggeration
        exaggeration = final * (config.early_exaggeration / final) ** early
        attraction, repulsion = forces(Y, step)
        penalty_gradient = penalty(Y, repulsion) if penalty else 0
        # Dividing the other terms, rather than multiplying the attraction, keeps the steps stable.
        optimizer.step(attraction + (penalty_gradient - n * repulsion) / exaggeration)
        if space is not None:
            space.project(Y)
    return Y
