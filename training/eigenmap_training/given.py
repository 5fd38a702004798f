"""Check what a caller gives to `fit`: the table, its labels, and the codes for missing values."""

import numbers
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from eigenmap.errors import InputError
from eigenmap.rows import Matrix, as_matrix, listing


def checked_table(estimator: BaseEstimator, X: Any) -> tuple[Matrix, list[str] | None]:
    """A matrix that shares `X`'s memory where it can, and the columns' names if it has any.

    Sets the estimator's `n_features_in_` and `feature_names_in_`.
    """
    if hasattr(X, "columns"):
        keys = list(getattr(X, "column_names", X.columns))
        names = [str(key) for key in keys]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the table has more than one column named {listing(repeated)}.")
        named = keys != list(range(len(keys)))
        matrix = as_matrix(X, names, named)
        validate_data(estimator, matrix, skip_check_array=True)
        if named:
            estimator.feature_names_in_ = np.array(names, object)
        return matrix, names if named else None
    if isinstance(X, np.ma.MaskedArray):
        X = X.astype(float).filled(np.nan)
    try:
        return validate_data(estimator, X, accept_sparse="csr", ensure_all_finite=False), None
    except ValueError as error:
        raise InputError(str(error)) from error


def checked_labels(y: Any, count: int) -> NDArray[Any] | None:
    """One label a row, ready to be shown as text. A missing one becomes the empty text."""
    if y is None:
        return None
    labels = np.asarray(y)
    if labels.ndim == 0 or len(labels) != count:
        given = len(labels) if labels.ndim else 1
        raise InputError(f"there are {given:,} labels for {count:,} rows.")
    if labels.size != count:
        # Several targets a row, as a pipeline may pass on to a later step, name no place.
        return None
    labels = labels.reshape(count)
    if labels.dtype.kind in "fO":
        return np.array([_label_text(label) for label in labels.tolist()])
    return labels


def checked_codes(na: Any) -> list[float]:
    codes = [] if na is None else np.atleast_1d(np.array(na, object)).tolist()
    if not all(isinstance(code, numbers.Real) for code in codes):
        raise InputError(f"na must list the numbers that mean a missing value, not {na!r:.60}.")
    return [float(code) for code in codes if np.isfinite(code)]


def _label_text(label: Any) -> str:
    if isinstance(label, float):
        return "" if label != label else str(int(label)) if label.is_integer() else str(label)
    return "" if label is None or type(label).__name__ in ("NAType", "NaTType") else str(label)
