"""Fit maps that place new rows, as scikit-learn transformers, and save them for serving.

>>> numap = NUMAP().fit(rows)
>>> numap.transform(new_rows)
>>> numap.save("models/cells")
"""

import importlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eigenmap_training.methods.grease import GrEASE
    from eigenmap_training.methods.isomap import Isomap
    from eigenmap_training.methods.laptsne import LaptSNE
    from eigenmap_training.methods.multiscale import MultiScale
    from eigenmap_training.methods.numap import NUMAP

__all__ = ["NUMAP", "FitNote", "GrEASE", "Isomap", "LaptSNE", "MultiScale"]

# Each lives in the module of its name in lower case, and brings torch in when first used.
_ESTIMATORS = ("NUMAP", "GrEASE", "MultiScale", "LaptSNE", "Isomap")


class FitNote(UserWarning):
    """Something about a fit that its user should know. `notes_` keeps the same sentences."""


class _Methods(Mapping[str, Any]):
    def __getitem__(self, method: str) -> Any:
        return __getattr__({name.lower(): name for name in _ESTIMATORS}[method])

    def __iter__(self) -> Iterator[str]:
        return (name.lower() for name in _ESTIMATORS)

    def __len__(self) -> int:
        return len(_ESTIMATORS)


METHODS: Mapping[str, Any] = _Methods()
"""The estimator class behind each value of `eigenmap fit --method`."""


def __getattr__(name: str) -> Any:
    if name not in _ESTIMATORS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.methods.{name.lower()}"), name)
    except ModuleNotFoundError as error:
        from eigenmap.errors import MissingExtraError

        raise MissingExtraError(f"{name} (no module {error.name!r})", "cpu,train") from error
