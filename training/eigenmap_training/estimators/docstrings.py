"""The docstring sections that all estimators share."""

import inspect
import textwrap
from typing import TypeVar

from eigenmap_training.estimators.settings import SETTINGS

EstimatorType = TypeVar("EstimatorType", bound=type)

_ATTRIBUTES = """\
embedding_ : ndarray of shape (n_samples, n_components)
    `transform` of the training rows. A row that ``missing="drop"`` left out is NaN.
eigenvalues_ : ndarray of shape (n_modes,)
    The Laplacian's smallest non-trivial eigenvalues. The minibatch solver's are estimates.
fiedler_value_ : float
    The first eigenvalue. It is 0 exactly when the graph is disconnected.
fiedler_vector_ : ndarray of shape (n_samples,)
    The first eigenfunction at the training rows.
quality_ : dict
    ``neighbours_kept``, ``distance_rank`` and ``novel_share``, measured on rows that were held
    out from the landmarks. With `align_to`, also ``map_moved``.
notes_ : list of str
    What the user should know about this fit. Each is also issued as a `FitNote`.
scale_ : str
    The setting `scale`, with ``"auto"`` resolved.
classes_ : ndarray of shape (n_classes,)
    The classes that `predict` returns. Only with ``classify=True``.
device_ : str
    The device that the fit ran on, such as ``cpu`` or ``cuda:0 (NVIDIA L4)``.
n_iter_ : int
    The largest number of steps that an optimiser took.
n_features_in_ : int
    The number of columns seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    The columns' names. Only if the training table had names."""


def documented(cls: EstimatorType) -> EstimatorType:
    """Replace `{parameters}` and `{attributes}` in an estimator's docstring.

    The parameters are described by `SETTINGS`, which also gives the command line its help.
    """
    entries = []
    for name, parameter in inspect.signature(cls).parameters.items():
        setting = SETTINGS[name]
        description = textwrap.fill(f"{setting.summary} {setting.details}".strip(), 84)
        entries.append(f"{name} : {setting.type_name}, default={parameter.default!r}")
        entries.append(textwrap.indent(description, "    "))
    template = inspect.cleandoc(cls.__doc__ or "")
    cls.__doc__ = template.format(parameters="\n".join(entries), attributes=_ATTRIBUTES)
    return cls
