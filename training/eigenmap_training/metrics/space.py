"""A checked sample of rows, and exact distances between them in bounded memory."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.preprocessing import normalize
from sklearn.utils import check_array
from sklearn.utils.extmath import row_norms, safe_sparse_dot

from eigenmap.errors import InputError
from eigenmap.graph import Neighbours
from eigenmap.rows import Matrix
from eigenmap.spectrum import Floats

# Every pair of rows is measured, so the time grows with the square of this.
MAX_ROWS = 5000
LEAST_ROWS = 3
_BLOCK_CELLS = 2**20


class Space:
    """Rows under a metric. `name` is what errors call them."""

    def __init__(self, rows: Matrix, metric: str = "euclidean", name: str = "rows") -> None:
        if metric not in ("euclidean", "cosine"):
            raise InputError(f"metric must be 'euclidean' or 'cosine', not {metric!r}.")
        points, self._cosine = checked(rows, name), metric == "cosine"
        if self._cosine:
            points = normalize(points)
        elif not sp.issparse(points):
            # Products of far-off rows would round their distances away. A centre made of the
            # rows' own values also keeps whole numbers whole, and so ties exact.
            few = points[:: 1 + len(points) // 100]
            points = points - np.quantile(few, 0.5, axis=0, method="lower")
        self._points, self._squares = points, row_norms(points, squared=True)

    def __len__(self) -> int:
        return int(self._points.shape[0])

    def blocks(self, among: slice = slice(None)) -> Iterator[tuple[slice, Floats]]:
        """Distances from a few of the rows `among` to all rows; a row's to itself is infinite."""
        first, last, _ = among.indices(len(self))
        size, transposed = max(16, _BLOCK_CELLS // len(self)), self._points.T
        transposed = transposed.tocsr() if sp.issparse(transposed) else transposed
        for start in range(first, last, size):
            part = slice(start, min(start + size, last))
            products = safe_sparse_dot(self._points[part], transposed, dense_output=True)
            if self._cosine:
                distances = np.maximum(1 - products, 0)
            else:
                squared = self._squares[part, None] - 2 * products + self._squares
                distances = np.sqrt(np.maximum(squared, 0))
            np.fill_diagonal(distances[:, part], np.inf)
            yield part, distances

    def neighbours(self, k: int) -> Neighbours:
        indices, distances = np.empty((len(self), k), np.intp), np.empty((len(self), k))
        for part, block in self.blocks():
            indices[part] = nearest(block, k)
            distances[part] = np.take_along_axis(block, indices[part], axis=1)
        return Neighbours(indices, distances)

    def within(self, radius: float) -> sp.csr_array:
        """The distance between each two rows that are within `radius`; copies get a tiny one."""
        near = [sp.csr_array(np.where(d <= radius, d.clip(1e-30), 0)) for _, d in self.blocks()]
        lengths = sp.vstack(near, format="csr")
        return lengths.maximum(lengths.T)


def nearest(distances: Floats, k: int) -> NDArray[np.intp]:
    """Where each row's k least distances are, least first."""
    found = np.argpartition(distances, k - 1, axis=1)[:, :k]
    order = np.take_along_axis(distances, found, axis=1).argsort(axis=1)
    return np.take_along_axis(found, order, axis=1)


def sampled_spaces(
    rows: Any, places: Any, metric: str, max_rows: int | None, random_state: int | None
) -> tuple[Space, Space]:
    rows, places = sampled(max_rows, random_state, rows=rows, places=places)
    return Space(rows, metric), Space(places, name="places")


def sampled(max_rows: int | None, random_state: int | None, **tables: Any) -> list[Matrix]:
    """The same rows of each table. A single column may come as a vector."""
    matrices = [t.tocsr() if sp.issparse(t) else np.atleast_1d(t) for t in tables.values()]
    counts = [matrix.shape[0] for matrix in matrices]
    if len(set(counts)) > 1:
        told = " and ".join(f"{name} has {n:,}" for name, n in zip(tables, counts, strict=True))
        raise InputError(f"each row needs one entry, but {told}.")
    chosen = sample(counts[0], max_rows, random_state)
    return [matrix[chosen, None] if matrix.ndim == 1 else matrix[chosen] for matrix in matrices]


def sample(count: int, max_rows: int | None, random_state: int | None) -> NDArray[np.intp]:
    """Rising row numbers."""
    if count < LEAST_ROWS:
        raise InputError(f"a score needs at least {LEAST_ROWS} rows, not {count}.")
    if max_rows is not None and not _is_whole(max_rows, LEAST_ROWS, np.inf):
        raise InputError(f"max_rows must be a whole number from {LEAST_ROWS} up, not {max_rows!r}.")
    if max_rows is None or count <= max_rows:
        return np.arange(count)
    return np.sort(np.random.default_rng(random_state).choice(count, max_rows, replace=False))


def checked(table: Matrix, name: str) -> Matrix:
    """As float64."""
    try:
        return check_array(table, accept_sparse="csr", dtype=np.float64)
    except (TypeError, ValueError) as error:
        cause = str(error).splitlines()[0].rstrip(".:")
        raise InputError(f"{name} must be a table of finite numbers: {cause}.") from None


def check_neighbours(k: int, most: int, count: int) -> None:
    if not _is_whole(k, 1, most):
        raise InputError(
            f"n_neighbors must be a whole number from 1 to {most:,} for {count:,} rows, not {k!r}."
        )


def _is_whole(value: Any, least: float, most: float) -> bool:
    return isinstance(value, numbers.Integral) and least <= int(value) <= most
