"""Refuse negative values where a model reads them as counts or as probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eigenmap.errors import InputError
from eigenmap.rows import Matrix

_REQUIREMENTS = {
    ("scale", "counts"): 'scale="counts" needs raw counts, not scaled values',
    ("metric", "hellinger"): 'metric="hellinger" needs counts or probabilities',
}


def _reason(settings: Mapping[str, Any]) -> str | None:
    """Why the `settings` allow no negative values, or None if they do."""
    for (name, value), text in _REQUIREMENTS.items():
        if settings.get(name) == value:
            return text
    return None


def check_non_negative(
    rows: Matrix,
    settings: Mapping[str, Any],
    columns: Sequence[str],
    missing_codes: Sequence[float],
) -> None:
    """Raise `InputError` for the first negative value, if the `settings` allow none."""
    reason, is_dense = _reason(settings), isinstance(rows, np.ndarray)
    if not reason or np.fmin.reduce(rows if is_dense else rows.data, axis=None, initial=0) >= 0:
        return
    codes = np.array(missing_codes, np.float32)
    size = max(1, 2**20 // len(columns))
    for start in range(0, rows.shape[0], size):
        block = rows[start : start + size] if is_dense else rows[start : start + size].toarray()
        if len(cells := np.argwhere((block < 0) & ~np.isin(block.astype(np.float32), codes))):
            row, column = start + int(cells[0, 0]), columns[cells[0, 1]]
            message = f"row {row}, column {column!r} is negative, and {reason}."
            raise InputError(message, row=row, column=column)
