"""The categories of each column, for the Hamming distance."""

import numpy as np
import scipy.sparse as sp

from eigenmap.encoders import CategoryEncoder
from eigenmap.errors import InputError
from eigenmap.rows import Matrix

# Each category takes a column of the points. A column with more is probably a measurement.
_MAX_CATEGORIES = 256


def fit_categories(rows: Matrix, columns: list[str]) -> CategoryEncoder | None:
    """None if all values are 0 or 1, which are their own indicators."""
    entries = sp.coo_array(rows)
    entries.eliminate_zeros()
    if (entries.data == 1).all():
        return None
    pairs = np.unique(entries.col.astype(np.int64) << 32 | entries.data.view(np.uint32))
    sources, levels = pairs >> 32, pairs.astype(np.uint32).view(np.float32)
    if (counts := np.bincount(sources)).max() > _MAX_CATEGORIES:
        name = columns[counts.argmax()]
        raise InputError(
            f'metric="hamming" compares categories, and column {name!r} has over {_MAX_CATEGORIES} '
            'different values: put them in bins, or use "manhattan".',
            column=name,
        )
    return CategoryEncoder(sources, levels)
