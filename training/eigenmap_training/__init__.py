"""scikit-learn transformers that fit a map, embed new rows on it, and save it for serving."""

import importlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from eigenmap_training.estimators import FitNote

if TYPE_CHECKING:
    from eigenmap_training.estimators.grease import GrEASE
    from eigenmap_training.estimators.isomap import Isomap
    from eigenmap_training.estimators.laptsne import LaptSNE
    from eigenmap_training.estimators.multiscale import MultiScale
    from eigenmap_training.estimators.numap import NUMAP

__all__ = ["NUMAP", "FitNote", "GrEASE", "Isomap", "LaptSNE", "MultiScale"]

# Each is in the module of its lower-case name, and is imported on first use, since it needs torch.
_ESTIMATORS = ("NUMAP", "GrEASE", "MultiScale", "LaptSNE", "Isomap")


class _Methods(Mapping[str, Any]):
    def __getitem__(self, method: str) -> Any:
        return __getattr__({name.lower(): name for name in _ESTIMATORS}[method])

    def __iter__(self) -> Iterator[str]:
        return (name.lower() for name in _ESTIMATORS)

    def __len__(self) -> int:
        return len(_ESTIMATORS)


METHODS: Mapping[str, Any] = _Methods()
"""The estimator class for each value of `eigenmap fit --method`."""


def __getattr__(name: str) -> Any:
    if name not in _ESTIMATORS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.estimators.{name.lower()}"), name)
    except ModuleNotFoundError as error:
        from eigenmap.errors import MissingExtraError

        raise MissingExtraError(f"{name} (no module {error.name!r})", "cpu,train") from error
