"""Load a fitted model and embed new rows with it. Needs neither torch nor the service.

`load` opens a model folder, and `Model.embed` returns the model's outputs for a batch of rows.
Errors that the caller can correct derive from `EigenmapError`.
"""

from eigenmap._version import __version__
from eigenmap.errors import EigenmapError, InputError, ModelError
from eigenmap.model import Model, load

__all__ = ["EigenmapError", "InputError", "Model", "ModelError", "__version__", "load"]
