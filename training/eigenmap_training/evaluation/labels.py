"""Whether a column of labels names classes, measures something, or does neither."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats

# More distinct whole numbers than this are more likely an age or a year than classes.
_MOST_NUMBERED_CLASSES = 30


def blanked(labels: NDArray[np.str_], results: Mapping[str, NDArray[Any]]) -> NDArray[np.str_]:
    """To a model that classifies, -1 means unlabelled, unless it is one of its classes."""
    if "label" not in results or (results["label"] == "-1").any():
        return labels
    return np.where(labels == "-1", "", labels)


def as_quantity(labels: NDArray[np.str_]) -> Floats | None:
    """The labels as numbers, NaN where blank, if there are too many values for classes."""
    if len(np.unique(labels[labels != ""])) <= _MOST_NUMBERED_CLASSES:
        return None
    try:
        values = np.where(labels == "", "nan", labels).astype(np.float64)
    except ValueError:
        return None
    return np.where(np.isfinite(values), values, np.nan)


def are_classes(labels: NDArray[np.str_]) -> bool:
    """Two or more, which hold two rows on average. Blank labels do not count."""
    given = labels[labels != ""]
    if not 2 <= len(np.unique(given)) <= len(given) / 2:
        return False
    values = as_quantity(given)
    return values is None or bool((values % 1 == 0).all())
