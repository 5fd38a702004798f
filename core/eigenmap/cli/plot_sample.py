"""`embed --plot`: keep a uniform sample of the results, and plot it at the end."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.cli.batches import Results
from eigenmap.errors import InputError, MissingExtraError
from eigenmap.model import Model

# More points than this would only overplot.
MAX_ROWS = 20_000
_SUFFIXES = (".png", ".svg", ".pdf")


class PlotSample:
    """A reservoir of results. The constructor checks the path, before any row is embedded."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _SUFFIXES:
            raise InputError(f"cannot draw {path}: its name must end in {', '.join(_SUFFIXES)}.")
        if not path.parent.is_dir():
            raise InputError(f"cannot draw {path}: there is no folder {path.parent}.")
        try:
            self._draw_map = importlib.import_module("eigenmap_training.evaluation.plot").draw_map
        except ModuleNotFoundError as error:
            raise MissingExtraError("--plot", "cpu,train") from error
        self._path = path
        self._rng = np.random.default_rng(0)
        self._keys = np.empty(0)
        self._results: Results = {}
        self._labels: NDArray[Any] | None = None

    def add(self, results: Results, labels: NDArray[Any] | None) -> None:
        """Give each row a random key, and keep the `MAX_ROWS` rows with the smallest keys."""
        keys = np.append(self._keys, self._rng.random(len(next(iter(results.values())))))
        kept = np.sort(np.argsort(keys)[:MAX_ROWS])

        def merged(old: NDArray[Any] | None, new: NDArray[Any]) -> NDArray[Any]:
            return (new if old is None else np.concatenate([old, new]))[kept]

        self._keys = keys[kept]
        self._results = {name: merged(self._results.get(name), results[name]) for name in results}
        self._labels = None if labels is None else merged(self._labels, labels)

    def draw(self, model: Model) -> None:
        labels = None if self._labels is None else self._labels.astype(str)
        try:
            self._draw_map(model, self._results, labels, self._path)
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}.") from error
