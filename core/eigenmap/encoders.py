"""The two steps of a `Scaler` that change the number of columns: for counts and for categories."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from eigenmap.rows import Matrix

MIN_DEPTH = 1e-12
"""Stands for the total of a cell without counts, which would otherwise be divided by 0."""

SHRINKAGE_POWER = 0.4
"""A shallow cell has more zeros, which lowers the sum of its logarithms, so these are divided by a
power of that sum. A larger one labels shallow queries better, and ordinary ones worse. Saved graphs
hold this value, so it is part of the model format.
"""


@dataclass(frozen=True)
class CountsEncoder:
    """From a cell's raw counts to its expression of variable genes, and to principal components.

    Attributes
    ----------
    depth : ndarray of shape ()
        The total to which each cell's counts of all genes are normalised.
    genes : ndarray of shape (n_genes,)
        The columns of the variable genes.
    components : ndarray of shape (n_genes, n_components)
        They include the scaling of each gene, and the weight of each component.
    center : ndarray of shape (n_components,)
    """

    depth: NDArray[np.float32]
    genes: NDArray[np.int64]
    components: NDArray[np.float32]
    center: NDArray[np.float32]

    def expression(self, counts: Matrix) -> Matrix:
        """log(1 + normalised count), of shape (n, n_genes). Sparse counts stay sparse."""
        return log_normalize(counts[:, self.genes], self._size_factors(counts))

    def transform(self, counts: Matrix) -> NDArray[np.float32]:
        return correct_shrinkage(self.expression(counts)) @ self.components - self.center

    def with_expression(
        self, counts: NDArray[np.float32], expression: NDArray[np.floating]
    ) -> NDArray[np.float64]:
        """`counts`, with those of the variable genes changed to give `expression`."""
        changed = counts.astype(np.float64)
        changed[:, self.genes] = np.expm1(expression.clip(0)) * self._size_factors(counts)[:, None]
        return changed

    def _size_factors(self, counts: Matrix) -> NDArray[np.float32]:
        return np.maximum(counts.sum(axis=1), MIN_DEPTH) / self.depth


@dataclass(frozen=True)
class CategoryEncoder:
    """Indicators that put two rows at a squared distance of 2 for each column in which they differ.

    There is one for each column being other than 0, and one for each pair of `columns` and `levels`
    being equal. That is one-hot encoding with the indicators of 0 inverted, so sparse rows stay
    sparse. A value that training did not have differs from the others by 1 instead of 2.

    Attributes
    ----------
    columns, levels : ndarray of shape (n_levels,)
    """

    columns: NDArray[np.int64]
    levels: NDArray[np.float32]

    def transform(self, rows: Matrix) -> Matrix:
        chosen = rows[:, self.columns]
        if not sp.issparse(rows):
            return np.hstack([rows != 0, chosen == self.levels], dtype=np.float32)
        chosen.data = chosen.data == self.levels[chosen.indices]
        indicators = sp.hstack([rows != 0, chosen], "csr", np.float32)
        indicators.eliminate_zeros()
        return indicators


def log_normalize(counts: Matrix, size_factors: NDArray[np.floating]) -> Matrix:
    """log(1 + counts / size factor), with one factor for each row."""
    if not sp.issparse(counts):
        return np.log1p(counts.clip(0) / size_factors[:, None])
    values = np.log1p(counts.data.clip(0) / np.repeat(size_factors, np.diff(counts.indptr)))
    return sp.csr_array((values, counts.indices, counts.indptr), counts.shape)


def correct_shrinkage(expression: Matrix) -> Matrix:
    factors = np.maximum(expression.sum(axis=1), 1) ** -SHRINKAGE_POWER
    return sp.diags_array(factors) @ expression
