"""Sample a table's rows and embed them with a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.cli.batches import BatchEmbedder
from eigenmap.errors import InputError
from eigenmap.model import Model
from eigenmap.rows import Matrix
from eigenmap.tables import Table
from eigenmap_training.evaluation.labels import blank_unlabeled
from eigenmap_training.metrics.validation import MIN_ROWS, rows_to_score


@dataclass(frozen=True)
class EmbeddedSample:
    """Every array has one entry for each sampled row that the model could embed.

    `rows` are imputed and in the user's units. `points` are also scaled, with the training rows'
    statistics: a table of one class has other deviations, which would change its neighbours.
    `row_name` gives a row's id, or else its position in the file.
    """

    model: Model
    rows: Matrix
    points: Matrix
    outputs: dict[str, NDArray[Any]]
    labels: NDArray[np.str_] | None
    row_name: Callable[[int], str]
    table_rows: int
    skipped_rows: int

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def scored_output(self) -> str:
        return "map" if "map" in self.outputs else "spectral"

    @property
    def embedding(self) -> NDArray[np.float64]:
        return self.outputs[self.scored_output].astype(np.float64)


def embed_sample(
    model: Model, table: Table, max_rows: int, skip: bool, missing_codes: list[float]
) -> EmbeddedSample:
    """`skip` leaves out rows that cannot be embedded. `missing_codes` add to the model's own."""
    chosen = rows_to_score(len(table), max_rows, 0)
    part = replace(
        table, rows=table.rows[chosen], empty=None, place=lambda i: table.place(int(chosen[i]))
    )
    batch = BatchEmbedder(model.outputs, 1, skip, missing_codes).embed(model, part)
    outputs, kept = batch.outputs, chosen[batch.is_embedded]
    if len(kept) < MIN_ROWS:
        raise InputError(
            f"only {len(kept)} of {len(chosen):,} rows can be embedded, and a score needs "
            f"{MIN_ROWS}: the others have missing or infinite values."
        )
    scaler = replace(model._scaler, missing_codes=[*model.manifest.missing_codes, *missing_codes])
    rows = scaler.impute(table.rows[kept]).astype(np.float64)
    if (rows.max(axis=0) - rows.min(axis=0)).max() == 0:
        raise InputError("all the rows are identical, so there is nothing to score.")
    points = scaler.scale(rows).astype(np.float64)

    def row_name(row: int) -> str:
        return table.place(int(kept[row])) if table.ids is None else str(table.ids[kept[row]])

    labels = None
    if table.labels is not None:
        labels = blank_unlabeled(table.labels[kept].astype(str), outputs)
    skipped = len(chosen) - len(kept)
    return EmbeddedSample(model, rows, points, outputs, labels, row_name, len(table), skipped)
