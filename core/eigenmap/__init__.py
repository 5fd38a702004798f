"""Load a fitted map and place new rows on it. Needs neither torch nor the service.

>>> model = eigenmap.load("models/digits")
>>> model.embed(rows, outputs=["map", "novel"])
"""

from eigenmap._version import __version__
from eigenmap.errors import EigenmapError, InputError, ModelError
from eigenmap.model import Model, load

__all__ = ["EigenmapError", "InputError", "Model", "ModelError", "__version__", "load"]
