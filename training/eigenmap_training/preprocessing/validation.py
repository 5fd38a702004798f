"""Validation of the arguments of `fit`: the table, labels, graph, embedding and missing codes."""

import numbers
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from eigenmap.containers import unwrap
from eigenmap.errors import InputError
from eigenmap.metadata import as_ids, as_texts
from eigenmap.rows import Matrix, as_matrix, format_names

_MAX_COMPONENTS = 256


@dataclass(frozen=True)
class FitInput:
    """The validated arguments of `fit`. `columns` are x0, x1, ... unless they are `named`."""

    matrix: Matrix
    columns: list[str]
    named: bool
    labels: NDArray[Any] | None
    graph: sp.csr_array | None
    ids: list[str | None] | None
    texts: list[str | None] | None
    embedding: NDArray[np.float64] | None

    @classmethod
    def validate(
        cls,
        matrix: Matrix,
        columns: Sequence[str] | None,
        y: Any = None,
        graph: Any = None,
        ids: Any = None,
        texts: Any = None,
        embedding: Any = None,
    ) -> "FitInput":
        count, width = matrix.shape
        return cls(
            matrix=matrix,
            columns=[f"x{i}" for i in range(width)] if columns is None else list(columns),
            named=columns is not None,
            labels=_validate_labels(y, count),
            graph=None if graph is None else _validate_graph(graph, count),
            ids=None if ids is None else as_ids(ids, count),
            texts=None if texts is None else as_texts(texts, count),
            embedding=None if embedding is None else _validate_embedding(embedding, count),
        )

    def tables(self, with_labels: bool) -> list[Matrix]:
        """The two-dimensional arrays that determine the map, which identify a checkpoint."""
        labels = (
            self.labels.astype(str)[:, None] if with_labels and self.labels is not None else None
        )
        tables = self.matrix, self.graph, self.embedding, labels
        return [table for table in tables if table is not None]

    def symmetric_graph(self, notes: list[str]) -> sp.csr_array | None:
        if (W := self.graph) is None:
            return None
        if abs(W - W.T).max() > 1e-6 * W.max():
            notes.append("the graph is not symmetric, so each edge's two directions were averaged.")
        return ((W + W.T) / 2).tocsr()


def validate_table(estimator: BaseEstimator, X: Any) -> tuple[Matrix, list[str] | None]:
    """A matrix that shares `X`'s memory where it can, and the columns' names if it has any.

    Sets the estimator's `n_features_in_` and `feature_names_in_`.
    """
    X = unwrap(X)
    if hasattr(X, "columns"):
        keys = list(getattr(X, "column_names", X.columns))
        names = [str(key) for key in keys]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the table has more than one column named {format_names(repeated)}.")
        named = keys != list(range(len(keys)))
        matrix = as_matrix(X, names, named)
        validate_data(estimator, matrix, skip_check_array=True)
        if named:
            estimator.feature_names_in_ = np.array(names, object)
        return matrix, names if named else None
    return _validate_data(estimator, X), None


def validate_array(estimator: BaseEstimator, X: Any) -> Matrix:
    """Validate unnamed rows for `transform` against the fitted width."""
    # Unnamed rows are matched by position, as in the saved model, so no warning is needed.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return _validate_data(estimator, X, reset=False, ensure_min_samples=0)


def _validate_data(estimator: BaseEstimator, X: Any, **options: Any) -> Matrix:
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        return validate_data(estimator, X, accept_sparse="csr", ensure_all_finite=False, **options)
    except ValueError as error:
        raise InputError(str(error)) from error


def _validate_graph(graph: Any, count: int) -> sp.csr_array:
    """The user's affinity matrix, without self-loops."""
    try:
        W = sp.csr_array(graph, dtype=np.float64, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"graph must be a matrix of weights, dense or sparse: {error}.") from None
    if W.shape != (count, count):
        raise InputError(f"graph must have the shape [{count}, {count}], not {list(W.shape)}.")
    if not (np.isfinite(W.data) & (W.data >= 0)).all():
        raise InputError("graph must hold finite weights of 0 or more, larger for nearer rows.")
    W = W - sp.diags_array(W.diagonal())
    if not W.count_nonzero():
        raise InputError("graph has no edge between two different rows.")
    return W.tocsr()


def _validate_embedding(embedding: Any, count: int) -> NDArray[np.float64]:
    """A copy of the coordinates to adopt, of shape (count, n_components)."""
    try:
        Y = np.array(unwrap(embedding), np.float64)
    except (TypeError, ValueError):
        raise InputError("embedding must be an array of coordinates, one row for each.") from None
    Y = Y[:, None] if Y.ndim == 1 else Y
    if Y.ndim != 2 or len(Y) != count or not 1 <= Y.shape[1] <= _MAX_COMPONENTS:
        raise InputError(
            f"embedding must have {count:,} rows, as the table does, and from 1 to "
            f"{_MAX_COMPONENTS} columns; its shape is {list(Y.shape)}."
        )
    if (is_bad := ~(np.abs(Y) <= np.finfo(np.float32).max).all(axis=1)).any():
        row = int(is_bad.argmax())
        raise InputError(
            f"row {row} has a missing or infinite coordinate in the embedding: leave it out, and "
            "place it with the fitted model.",
            row=row,
        )
    return Y


def _validate_labels(y: Any, count: int) -> NDArray[Any] | None:
    """One label for each row, convertible to text. A missing label becomes the empty string."""
    if y is None:
        return None
    labels = np.asarray(unwrap(y))
    if labels.ndim == 0 or len(labels) != count:
        given = len(labels) if labels.ndim else 1
        raise InputError(f"there are {given:,} labels for {count:,} rows.")
    if labels.size != count:
        # A multi-output target, which a Pipeline may be passing on to a later step, is ignored.
        return None
    labels = labels.reshape(count)
    if labels.dtype.kind in "fO":
        return np.array([_label_text(label) for label in labels.tolist()])
    return labels


def validate_codes(na: Any) -> list[float]:
    codes = [] if na is None else np.atleast_1d(np.array(na, object)).tolist()
    if not all(isinstance(code, numbers.Real) for code in codes):
        raise InputError(f"na must list the numbers that mean a missing value, not {na!r:.60}.")
    return [float(code) for code in codes if np.isfinite(code)]


def _label_text(label: Any) -> str:
    if isinstance(label, float):
        return "" if label != label else str(int(label)) if label.is_integer() else str(label)
    return "" if label is None or type(label).__name__ in ("NAType", "NaTType") else str(label)
