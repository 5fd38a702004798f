"""Every estimator setting: what it means and which values it takes. The flags come from here."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eigenmap.errors import InputError
from eigenmap.graph import KERNELS
from eigenmap.rows import listing
from eigenmap.spectrum import LAPLACIANS


@dataclass(frozen=True)
class Setting:
    kind: type
    help: str
    choices: tuple[str, ...] | None = None
    least: float = -math.inf
    most: float = math.inf
    optional: bool = False
    """Whether None, which leaves the choice to the fit, is a value."""

    def allows(self, value: Any) -> bool:
        if value is None:
            return self.optional
        if self.kind is bool:
            return isinstance(value, numbers.Integral | np.bool_)
        if self.kind is Path:
            return isinstance(value, str | os.PathLike)
        if self.kind is str:
            return isinstance(value, str) and (self.choices is None or value in self.choices)
        number = numbers.Integral if self.kind is int else numbers.Real
        if isinstance(value, bool) or not isinstance(value, number):
            return False
        return math.isfinite(value) and self.least <= float(value) <= self.most

    @property
    def expectation(self) -> str:
        if self.choices:
            return f"one of {listing(self.choices)}"
        if self.kind is Path:
            return "the path of a folder"
        noun = {bool: "True or False", str: "text", int: "a whole number", float: "a number"}
        floor = f" from {self.least:g}" if self.least > -math.inf else ""
        ceiling = f" to {self.most:g}" if self.most < math.inf else " up" if floor else ""
        return noun[self.kind] + floor + ceiling


SETTINGS = {
    "n_components": Setting(int, "columns of the map; for grease, modes", least=1, most=256),
    "n_spectral": Setting(int, "Laplacian modes in `spectral`", least=1, most=256),
    "n_neighbors": Setting(int, "neighbours of each row in the graph", least=2, most=1000),
    "min_dist": Setting(float, "how loosely the map packs near rows", least=0, most=1),
    "metric": Setting(str, "the distance between rows", ("euclidean", "cosine")),
    "kernel": Setting(str, "the edge weights behind the spectrum", tuple(KERNELS)),
    "radius": Setting(
        float, "join all rows within this distance, not n_neighbors", least=1e-30, optional=True
    ),
    "bandwidth": Setting(
        float,
        "of the heat kernel, exp(-distance^2 / bandwidth); by default the mean distance^2",
        least=1e-30,
        optional=True,
    ),
    "alpha": Setting(float, "how far to discount the density of the rows", least=0, most=1),
    "laplacian": Setting(str, "the Laplacian behind the spectrum", LAPLACIANS),
    "solver": Setting(
        str,
        "solve the whole graph, or learn from the graphs of batches; auto goes by memory",
        ("auto", "graph", "minibatch"),
    ),
    "batch_size": Setting(int, "rows in each graph of the minibatch solver", least=32),
    "refine": Setting(bool, "sharpen the map with landmarks; without, it is the paper's NUMAP"),
    "n_stages": Setting(int, "maps from coarse to fine; the last has every mode", least=2, most=32),
    "max_modes": Setting(int, "modes of the last stage but one", least=1, most=5000),
    "spacing": Setting(str, "how the modes grow from stage to stage", ("log", "equal")),
    "output_metric": Setting(
        str, "the space that the map is drawn on", ("euclidean", "sphere", "cylinder")
    ),
    "classify": Setting(bool, "learn a `label` output from the labels, most of which may be blank"),
    "align_to": Setting(Path, "an older model, whose frame the new map keeps", optional=True),
    "checkpoint": Setting(
        Path, "a folder for a long fit's progress, to resume from after a kill", optional=True
    ),
    "perplexity": Setting(float, "about how many neighbours attract a row", least=2, most=300),
    "contraction": Setting(float, "how hard clusters draw together; 0 is t-SNE", least=0, most=20),
    "n_clusters": Setting(
        int, "clusters to draw together; unset, by the eigengap", least=1, most=100, optional=True
    ),
    "optimiser": Setting(
        str, "find the contraction from batches, or from all pairs", ("minibatch", "exact")
    ),
    "n_landmarks": Setting(
        int, "rows that stand for all in the layout", least=10, most=10_000, optional=True
    ),
    "max_iter": Setting(
        int, "steps of each optimiser; few make a quick, rough fit", least=1, optional=True
    ),
    "scale": Setting(
        str,
        "standardise the columns; auto does so where their units look mixed",
        ("none", "standard", "auto"),
    ),
    "missing": Setting(
        str,
        "refuse missing values, drop their rows from the fit, or fill in the column's median",
        ("error", "drop", "fill"),
    ),
    "random_state": Setting(int, "the seed; a fit repeats with the same", least=0, optional=True),
    "device": Setting(str, "auto, cpu, cuda or cuda:N"),
    "verbose": Setting(bool, "show progress on stderr"),
}


def check_settings(values: Mapping[str, Any]) -> None:
    """Refuse the first value that its setting does not take."""
    for name, value in values.items():
        if name == "random_state" and isinstance(value, np.random.RandomState):
            continue
        if name in SETTINGS and not SETTINGS[name].allows(value):
            raise InputError(f"{name} must be {SETTINGS[name].expectation}, not {value!r:.60}.")


def plain_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that shaped a model, as JSON values for its manifest."""
    return {
        name: _plain(value)
        for name, value in values.items()
        if name in SETTINGS and name not in ("device", "verbose", "checkpoint")
    }


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.random.RandomState):
        return None
    return value.item() if isinstance(value, np.generic) else value
