"""Minimisation of t-SNE's loss KL(P, Q), plus an optional penalty.

q_ij is proportional to 1 / (1 + |y_i - y_j|^(2b)). With b = 1 that is t-SNE's Student kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from torch import Tensor

from eigenmap_training.layout.device_forces import DeviceForces
from eigenmap_training.layout.forces import STEPS_PER_TREE, Array, Floats32, Forces
from eigenmap_training.layout.gradient_descent import GradientDescent
from eigenmap_training.layout.spaces import CurvedSpace
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.progress import Progress

Penalty: TypeAlias = Callable[[Array, Array], Array]
"""(Y, the repulsion at Y) -> the penalty's gradient times n / 4b, the scale of the forces."""

# The shares of the steps at which the expansion starts and ends.
_EXPANSION_SPAN = (0.21, 0.75)


@dataclass(frozen=True)
class KLConfig:
    """The schedule of `minimize_kl`, and the kernel's exponent `b`.

    The attraction is exaggerated by a factor that decays geometrically over the first
    `early_share` of the steps, from `early_exaggeration` to `exaggeration`.

    Repulsion takes hundreds of steps to move clusters apart, while attraction shrinks each in a
    few. So the middle steps also enlarge the whole map, by the factor `expansion` in all.

    `resumable` must be off if the penalty has state of its own, which a checkpoint would lack.
    """

    n_steps: int
    early_exaggeration: float
    early_share: float
    exaggeration: float = 1.0
    b: float = 1.0
    expansion: float = 1.0
    resumable: bool = True


def minimize_kl(
    P: sp.csr_array,
    initialization: Array,
    config: KLConfig,
    rng: np.random.Generator,
    progress: Progress,
    penalty: Penalty | None = None,
    space: CurvedSpace | None = None,
) -> Floats32:
    """The embedding Y, of shape (n, n_components). `P` is n times the joint probabilities.

    If `initialization` is a tensor, all steps run on its device, and `penalty` gets tensors too.
    """
    n, n_steps = len(initialization), progress.n_steps(config.n_steps)
    jitter = 1e-3 * rng.standard_normal(initialization.shape, np.float32)
    Y: Array
    forces: Callable[[Array, int], tuple[Array, Array]]
    if isinstance(initialization, Tensor):
        Y = initialization + to_tensor(jitter, initialization.device)
        forces = DeviceForces(P, config.b, initialization.device)
    else:
        Y, forces = initialization + jitter, Forces(P, config.b)
    optimizer = GradientDescent(Y)
    if config.resumable:
        steps = progress.resumable("layout", n_steps, optimizer.state, every=STEPS_PER_TREE)
    else:
        steps = progress.track("layout", range(n_steps))
    expanding = range(*(round(share * n_steps) for share in _EXPANSION_SPAN))
    for step in steps:
        early = max(0, 1 - step / (n_steps * config.early_share))
        final = config.exaggeration
        exaggeration = final * (config.early_exaggeration / final) ** early
        attraction, repulsion = forces(Y, step)
        penalty_gradient = penalty(Y, repulsion) if penalty else 0
        # Dividing the other terms, rather than multiplying the attraction, keeps the steps stable.
        optimizer.step(attraction + (penalty_gradient - n * repulsion) / exaggeration)
        if step in expanding:
            Y *= config.expansion ** (1 / len(expanding))
        if space is not None:
            space.project(Y)
    return to_numpy(Y) if isinstance(Y, Tensor) else Y
