"""The bounded part of the training table that an estimator keeps until it is saved."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from eigenmap.baseline import MAX_SERIES_ROWS
from eigenmap.reference import reference_sample
from eigenmap.rows import Matrix
from eigenmap_training.pipeline import FitResult
from eigenmap_training.preprocessing.table import TrainingTable
from eigenmap_training.preprocessing.validation import FitInput

_MAX_SERIES_BYTES = 2**28


@dataclass(frozen=True)
class RetainedRows:
    """Copies, so that the user may change the table between `fit` and `save`.

    Attributes
    ----------
    sample : ndarray or sparse array of shape (n, n_features)
        The rows of the reference sample, in the user's units.
    ids, texts : list of str or None
        Of those rows. A row without an id has its number in the training table.
    labels : ndarray or None
        Of all the rows of `FitResult.indices`.
    series : ndarray, sparse array or None
        The last consecutive rows, if the table is a series.
    """

    sample: Matrix
    ids: list[str]
    texts: list[str | None] | None
    labels: NDArray[np.str_] | None
    series: Matrix | None

    @classmethod
    def take(cls, data: FitInput, result: FitResult) -> Self:
        codes = list(result.embedder.projection.scaler.missing_codes)
        table = TrainingTable(data.matrix, data.columns, codes, result.usable)
        numbers = result.indices[reference_sample(len(result.indices))]
        n_series_rows = min(MAX_SERIES_ROWS, int(_MAX_SERIES_BYTES / table.row_bytes))
        is_series = result.resolved["series"]
        return cls(
            sample=table.take(numbers),
            ids=[(data.ids and data.ids[number]) or str(number) for number in numbers],
            texts=data.texts and [data.texts[number] for number in numbers],
            labels=None if data.labels is None else data.labels[result.indices].astype(str),
            series=table.take(table.usable[-n_series_rows:]) if is_series else None,
        )
