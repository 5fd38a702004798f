"""Running a fitted `Embedder` in torch, with the same input checks as a saved model."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from eigenmap.rows import (
    FILL_ADVICE,
    Matrix,
    check_finite_outputs,
    first_unusable,
    is_missing,
    unusable_value,
)
from eigenmap_training.model.embedder import Embedder, concatenate_outputs
from eigenmap_training.preprocessing.table import dense_chunks
from eigenmap_training.runtime.devices import to_tensor


@torch.no_grad()
def transform_rows(
    embedder: Embedder, matrix: Matrix, columns: list[str], names: list[str], skip_missing: bool
) -> dict[str, NDArray[Any]]:
    """The outputs `names`. With `skip_missing`, an incomplete row gives NaN and not an error."""
    projection = embedder.projection
    codes, imputes = projection.scaler.missing_codes, projection.fill is not None
    if matrix.shape[0] == 0:
        one = transform_rows(embedder, np.ones((1, len(columns))), columns, names, True)
        return {name: values[:0] for name, values in one.items()}
    chunks = []
    for start, rows in dense_chunks(matrix):
        if cell := first_unusable(rows, codes, imputes or skip_missing):
            raise unusable_value(rows[cell], start + cell[0], columns[cell[1]], FILL_ADVICE)
        skipped: Any = np.zeros(len(rows), bool)
        if skip_missing and not imputes:
            skipped = is_missing(rows, codes).any(axis=1)
            rows = np.where(skipped[:, None], np.float32(0), rows)
        pca, residual = projection(to_tensor(rows, projection.axes.device))
        outputs = embedder.predict(pca, residual, names)
        check_finite_outputs(outputs.values(), start)
        for values in outputs.values():
            if skipped.any() and values.dtype.kind == "f":
                values[skipped] = np.nan
        chunks.append(outputs)
    return concatenate_outputs(chunks)
