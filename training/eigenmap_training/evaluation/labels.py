"""Decide whether a label column holds classes, a continuous quantity, or neither."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.spectrum import Floats

# A numeric column with more distinct values is more likely an age or a year than classes.
_MAX_NUMERIC_CLASSES = 30


def blank_unlabeled(
    labels: NDArray[np.str_], outputs: Mapping[str, NDArray[Any]]
) -> NDArray[np.str_]:
    """Replace "-1" by "" if the model is a classifier and does not predict -1 as a class."""
    if "label" not in outputs or (outputs["label"] == "-1").any():
        return labels
    return np.where(labels == "-1", "", labels)


def as_quantity(labels: NDArray[np.str_]) -> Floats | None:
    """Numeric labels with too many values to be classes, as floats (NaN if blank); else None."""
    if len(np.unique(labels[labels != ""])) <= _MAX_NUMERIC_CLASSES:
        return None
    try:
        values = np.where(labels == "", "nan", labels).astype(np.float64)
    except ValueError:
        return None
    return np.where(np.isfinite(values), values, np.nan)


def are_classes(labels: NDArray[np.str_]) -> bool:
    """Whether the non-blank labels form two or more classes with at least two rows on average."""
    given = labels[labels != ""]
    if not 2 <= len(np.unique(given)) <= len(given) / 2:
        return False
    values = as_quantity(given)
    return values is None or bool((values % 1 == 0).all())
