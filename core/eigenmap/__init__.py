"""Load a fitted model and embed new rows with it. Needs neither torch nor the service.

`load` opens a model folder, and `Model.embed` returns the model's outputs for a batch of rows.
`Monitor` tests a stream of rows against the training rows, and `connect` uses a served model.
Errors that the caller can correct derive from `EigenmapError`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from eigenmap._version import __version__
from eigenmap.errors import EigenmapError, InputError, ModelError
from eigenmap.model import Model, load

if TYPE_CHECKING:
    from eigenmap.client import connect
    from eigenmap.monitor import Monitor

__all__ = [
    "EigenmapError",
    "InputError",
    "Model",
    "ModelError",
    "Monitor",
    "__version__",
    "connect",
    "load",
]
# These import SciPy or pyarrow, which `load` and `embed` do not need, so they wait for first use.
_LAZY_MODULES = {"Monitor": "eigenmap.monitor", "connect": "eigenmap.client"}


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return getattr(importlib.import_module(_LAZY_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
