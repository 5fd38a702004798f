"""Every estimator setting: its values and meaning. Validation, flags and docstrings use this."""

import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eigenmap.affinity import KERNELS
from eigenmap.errors import InputError
from eigenmap.metric import METRICS
from eigenmap.rows import format_names
from eigenmap.spectrum import LAPLACIANS


@dataclass(frozen=True)
class Setting:
    """`summary` is the flag's help; a docstring adds `details`. If `optional`, None is allowed."""

    kind: type
    summary: str
    details: str = ""
    _: KW_ONLY
    choices: tuple[str, ...] | None = None
    low: float = -math.inf
    high: float = math.inf
    optional: bool = False

    def allows(self, value: Any) -> bool:
        if value is None:
            return self.optional
        if self.kind is list:
            return True  # `validate_codes` checks the only such setting.
        if self.kind is bool:
            is_word = isinstance(value, str) and value in (self.choices or ())
            return is_word or isinstance(value, numbers.Integral | np.bool_)
        if self.kind is Path:
            return isinstance(value, str | os.PathLike)
        if self.kind is str:
            return isinstance(value, str) and (self.choices is None or value in self.choices)
        number = numbers.Integral if self.kind is int else numbers.Real
        if isinstance(value, bool) or not isinstance(value, number):
            return False
        return math.isfinite(value) and self.low <= float(value) <= self.high

    @property
    def expectation(self) -> str:
        """The allowed values, for an error message."""
        if self.kind is bool and self.choices:
            return f"True, False or {format_names(self.choices)}"
        if self.choices:
            return f"one of {format_names(self.choices)}"
        if self.kind is Path:
            return "the path of a folder"
        noun = {bool: "True or False", str: "text", int: "a whole number", float: "a number"}
        low = f" from {self.low:g}" if self.low > -math.inf else ""
        high = f" to {self.high:g}" if self.high < math.inf else " up" if low else ""
        return noun[self.kind] + low + high

    @property
    def type_name(self) -> str:
        """The type, as numpydoc writes it."""
        if self.choices:
            return "bool or " * (self.kind is bool) + "{" + ", ".join(map(repr, self.choices)) + "}"
        names: dict[type, str] = {Path: "str or path-like", list: "list of float"}
        return names.get(self.kind, self.kind.__name__) + " or None" * self.optional


# fmt: off
SETTINGS = {
    "n_components": Setting(
        int, "The number of columns of the map; for GrEASE, the number of modes.", low=1, high=256),
    "n_spectral": Setting(
        int, "The number of modes (Laplacian eigenfunctions) in the output `spectral`.",
        low=1, high=256),
    "n_neighbors": Setting(
        int, "The number of neighbours of each row in the graph.",
        "Larger values favour global structure.", low=2, high=1000),
    "min_dist": Setting(
        float, "How loosely the map packs close rows, from 0 (tight clumps) to 1 (an even spread).",
        low=0, high=1),
    "metric": Setting(
        str, "The distance between rows.",
        "'jaccard' compares which values are not 0, and 'hamming' which are equal. For 'jaccard' "
        "and 'manhattan' the graph uses the metric, and new rows are placed by the cosine and the "
        "Euclidean distance.", choices=tuple(METRICS)),
    "kernel": Setting(
        str, "The edge weights of the graph whose Laplacian gives `spectral`.", choices=KERNELS),
    "radius": Setting(
        float, "Join all rows within this distance, in place of the n_neighbors nearest.",
        "It is in the units of the scaled rows.", low=1e-30, optional=True),
    "bandwidth": Setting(
        float, "The bandwidth of the heat kernel, exp(-distance^2 / bandwidth).",
        "None takes the mean squared length of an edge.", low=1e-30, optional=True),
    "alpha": Setting(
        float, "The density normalisation of diffusion maps, from 0 to 1.",
        "The affinities W become D^-alpha W D^-alpha.", low=0, high=1),
    "laplacian": Setting(
        str, "The graph Laplacian that gives `spectral`.",
        "Only the random-walk Laplacian also gives `diffusion`.", choices=LAPLACIANS),
    "solver": Setting(
        str, "Solve the whole graph's eigenproblem, or train on the graphs of batches.",
        "'auto' solves the whole graph if it fits in memory.",
        choices=("auto", "graph", "minibatch")),
    "batch_size": Setting(int, "The number of rows in a batch of the minibatch solver.", low=32),
    "refine": Setting(
        bool, "Use a t-SNE-style layout with landmarks; otherwise, a network with UMAP's loss."),
    "anchor": Setting(
        float, "The weight of the penalties towards the principal components; 0 removes them.",
        "Larger values keep more of the large distances, and fewer neighbours. Under `align_to` "
        "with ``refine=True``, the old map takes the place of the components, at a fixed weight.",
        low=0, high=100),
    "target_weight": Setting(
        float, "How much the labels shape the map, from 0 (not at all) to 1.",
        "Rows without a label, or with the label -1, take part as usual. It needs "
        "``refine=True``.", low=0, high=1),
    "n_stages": Setting(
        int, "The number of maps, from coarse to fine. The last uses every mode.", low=2, high=32),
    "max_modes": Setting(int, "The number of modes of the last stage but one.", low=1, high=5000),
    "spacing": Setting(
        str, "How the number of modes grows from stage to stage.", choices=("log", "equal")),
    "output_metric": Setting(
        str, "The space of the map.", "A sphere or a cylinder is given as three columns.",
        choices=("euclidean", "sphere", "cylinder")),
    "series": Setting(
        bool, "Whether the rows are in time order and depend on each other, as sensor readings do.",
        "The model then learns how ordinary stretches vary, and its monitor raises a fault within "
        "a few rows. 'auto' decides from the rows, and chooses False in doubt.", choices=("auto",)),
    "classify": Setting(
        bool, "Learn the output `label` from the labels, most of which may be blank."),
    "align_to": Setting(
        Path, "An older model's folder. The new map keeps known regions where they were.",
        optional=True),
    "checkpoint": Setting(
        Path, "A folder for checkpoints, from which an interrupted fit resumes.", optional=True),
    "perplexity": Setting(
        float, "The effective number of neighbours of each row in the layout.", low=2, high=300),
    "contraction": Setting(
        float, "The weight of the penalty that contracts the clusters; 0 gives t-SNE.",
        "The paper's lambda is this divided by the number of clusters.", low=0, high=20),
    "n_clusters": Setting(
        int, "The number of clusters to contract. By default it is estimated from the eigengap.",
        low=1, high=100, optional=True),
    "optimiser": Setting(
        str, "Compute the contraction from batches, or from all pairs of at most 10,000 rows.",
        choices=("minibatch", "exact")),
    "n_landmarks": Setting(
        int, "The number of rows that the layout is computed from; the rest are interpolated.",
        "None takes all rows in LaptSNE, and from 200 to 2,000 in Isomap.",
        low=10, high=10_000, optional=True),
    "max_iter": Setting(
        int, "The number of steps of each optimiser. 20 gives a quick, rough fit.",
        "None takes from 100 to 500, depending on the stage.", low=1, optional=True),
    "scale": Setting(
        str, "How to scale the columns: auto standardises them if their units seem to differ, "
        "and counts prepares raw counts of genes.",
        "It normalises each cell's total, takes logarithms, and reduces 2,000 variable genes to "
        "at most 50 principal components.",
        choices=("none", "standard", "auto", "counts")),
    "missing": Setting(
        str, "Refuse missing values, drop their rows from the fit, or fill in the column's median.",
        choices=("error", "drop", "fill")),
    "na": Setting(list, "Numbers that mean a missing value, as NaN does.", optional=True),
    "random_state": Setting(
        int, "The seed. On one machine's CPU, the same seed repeats a fit exactly.",
        "A ``numpy.random.RandomState`` is accepted too.", low=0, optional=True),
    "device": Setting(str, "The torch device: auto, cpu, cuda or cuda:N."),
    "verbose": Setting(bool, "Show progress on stderr."),
}
# fmt: on

# These do not affect the model, or the manifest has a field of its own for them.
_UNSTORED = ("device", "verbose", "checkpoint", "na")


def check_settings(values: Mapping[str, Any]) -> None:
    """Raise an `InputError` for the first value that its setting does not allow."""
    for name, value in values.items():
        if name == "random_state" and isinstance(value, np.random.RandomState):
            continue
        if name in SETTINGS and not SETTINGS[name].allows(value):
            raise InputError(f"{name} must be {SETTINGS[name].expectation}, not {value!r:.60}.")


def stored_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that determine a model, as JSON values for its manifest."""
    return {
        name: _to_json(value)
        for name, value in values.items()
        if name in SETTINGS and name not in _UNSTORED
    }


def _to_json(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.random.RandomState):
        return None
    return value.item() if isinstance(value, np.generic) else value
