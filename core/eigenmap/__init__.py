"""Load a fitted model and embed new rows with it. Needs neither torch nor the service.

`load` opens a model folder, and `Model.embed` returns the model's outputs for a batch of rows.
`Monitor` tests a stream of rows against the training rows.
Errors that the caller can correct derive from `EigenmapError`.
"""

from typing import TYPE_CHECKING, Any

from eigenmap._version import __version__
from eigenmap.errors import EigenmapError, InputError, ModelError
from eigenmap.model import Model, load

if TYPE_CHECKING:
    from eigenmap.monitor import Monitor

__all__ = ["EigenmapError", "InputError", "Model", "ModelError", "Monitor", "__version__", "load"]


def __getattr__(name: str) -> Any:
    # Imported on first use, because it imports SciPy, which `load` and `embed` do not need.
    if name == "Monitor":
        from eigenmap.monitor import Monitor

        return Monitor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
