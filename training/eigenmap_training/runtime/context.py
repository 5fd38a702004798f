"""The state that one fit carries from stage to stage."""

from dataclasses import dataclass

import numpy as np
import torch

from eigenmap_training.runtime.progress import Progress


@dataclass(frozen=True)
class FitContext:
    """Held by the pipeline and the layouts, which pass each function only the parts that it uses.

    All randomness comes from `rng`, on the host, so a seed gives the same draws on every device.
    `notes` collects the sentences that the estimator reports in `notes_`.
    """

    device: torch.device
    rng: np.random.Generator
    progress: Progress
    notes: list[str]
