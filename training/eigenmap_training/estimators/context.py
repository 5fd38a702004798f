"""From an estimator's settings to the device, generator and checkpoints of one fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eigenmap.errors import InputError
from eigenmap_training.estimators.settings import stored_settings
from eigenmap_training.preprocessing.validation import FitInput, validate_codes
from eigenmap_training.runtime.checkpoints import Checkpoints
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import resolve_device
from eigenmap_training.runtime.distributed import rank, world_size
from eigenmap_training.runtime.progress import Progress


def fit_context(method: str, settings: Mapping[str, Any], data: FitInput) -> FitContext:
    seed = settings["random_state"]
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31)
    if seed is None and world_size() > 1:
        raise InputError("under torchrun every rank needs the same seed: set random_state.")
    rng, checkpoints = np.random.default_rng(seed), None
    if settings["checkpoint"] is not None:
        # A draw identifies the seed, so that an unseeded fit never resumes another's work.
        draw = int(np.random.default_rng(seed).integers(2**62))
        identity = [method, draw, world_size(), validate_codes(settings["na"])]
        key = stored_settings(settings) | {"fit": identity}
        tables = data.tables(with_labels=bool(settings.get("target_weight")))
        checkpoints = Checkpoints(Path(settings["checkpoint"]).expanduser(), key, tables)
    verbose = bool(settings["verbose"]) and rank() == 0
    progress = Progress(settings["max_iter"], verbose, checkpoints, rng)
    notes: list[str] = []
    return FitContext(resolve_device(settings["device"], notes), rng, progress, notes)
