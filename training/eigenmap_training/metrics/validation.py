"""Check the arguments that the metrics share, and sample their rows."""

import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.utils import check_array

from eigenmap.errors import InputError
from eigenmap.metric import METRICS
from eigenmap.neighbors import ExactNeighbors
from eigenmap.rows import Matrix, format_names
from eigenmap_training.runtime.sampling import sample_indices

# All pairwise distances are computed, so the time grows with the square of this.
MAX_ROWS = 5000
MIN_ROWS = 3


def exact_neighbors(points: Matrix, metric: str, name: str) -> ExactNeighbors:
    """A search over validated `points`. Error messages call them `name`."""
    if metric not in METRICS:
        raise InputError(f"metric must be one of {format_names(list(METRICS))}, not {metric!r}.")
    points = check_matrix(points, name)
    if metric == "hellinger" and points.min() < 0:
        raise InputError(f"the Hellinger distance needs {name} without negative values.")
    return ExactNeighbors(points, metric)


def sampled_searches(
    rows: Any, places: Any, metric: str, max_rows: int | None, random_state: int | None
) -> tuple[ExactNeighbors, ExactNeighbors]:
    """Searches over the same sample in the input space and in the embedding."""
    rows, places = sample_together(max_rows, random_state, rows=rows, places=places)
    return exact_neighbors(rows, metric, "rows"), exact_neighbors(places, "euclidean", "places")


def sample_together(max_rows: int | None, random_state: int | None, **tables: Any) -> list[Matrix]:
    """Take the same rows from each table. A vector is treated as one column."""
    matrices = [t.tocsr() if sp.issparse(t) else np.atleast_1d(t) for t in tables.values()]
    counts = [matrix.shape[0] for matrix in matrices]
    if len(set(counts)) > 1:
        sizes = " and ".join(f"{name} has {n:,}" for name, n in zip(tables, counts, strict=True))
        raise InputError(f"each row needs one entry, but {sizes}.")
    chosen = rows_to_score(counts[0], max_rows, random_state)
    return [matrix[chosen, None] if matrix.ndim == 1 else matrix[chosen] for matrix in matrices]


def rows_to_score(count: int, max_rows: int | None, random_state: int | None) -> NDArray[np.intp]:
    """At most `max_rows` of `range(count)`, sorted."""
    if count < MIN_ROWS:
        raise InputError(f"a score needs at least {MIN_ROWS} rows, not {count}.")
    if max_rows is not None and not _is_integer_in(max_rows, MIN_ROWS, np.inf):
        raise InputError(f"max_rows must be a whole number from {MIN_ROWS} up, not {max_rows!r}.")
    return sample_indices(count, max_rows or count, np.random.default_rng(random_state))


def check_matrix(table: Matrix, name: str) -> Matrix:
    """Return `table` as finite float64, dense or CSR."""
    try:
        return check_array(table, accept_sparse="csr", dtype=np.float64)
    except (TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".:")
        raise InputError(f"{name} must be a table of finite numbers: {cause}.") from None


def check_n_neighbors(k: int, max_k: int, count: int) -> None:
    if not _is_integer_in(k, 1, max_k):
        raise InputError(
            f"n_neighbors must be a whole number from 1 to {max_k:,} for {count:,} rows, not {k!r}."
        )


def _is_integer_in(value: Any, low: float, high: float) -> bool:
    return isinstance(value, numbers.Integral) and low <= int(value) <= high
