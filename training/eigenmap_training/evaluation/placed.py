"""A sample of a table's rows, with what a model makes of each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.cli.placing import Placing
from eigenmap.errors import InputError
from eigenmap.model import Model
from eigenmap.rows import Matrix
from eigenmap.tables import Table
from eigenmap_training.evaluation.labels import blanked
from eigenmap_training.evaluation.points import filled_and_scaled
from eigenmap_training.metrics.space import LEAST_ROWS, sample


@dataclass(frozen=True)
class Placed:
    """Every array has one entry for each sampled row that the model could place."""

    model: Model
    rows: Matrix
    """In the user's units, with the gaps filled as the model fills them."""
    points: Matrix
    """The same in the model's scale: distances between these are the ones that it was to keep."""
    results: dict[str, NDArray[Any]]
    labels: NDArray[np.str_] | None
    name: Callable[[int], str]
    """A row's id, or else where it stands in its file."""
    table_rows: int
    skipped: int

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def output(self) -> str:
        """The output whose distances are judged."""
        return "map" if "map" in self.results else "spectral"


def place(model: Model, table: Table, max_rows: int, skip: bool, codes: list[float]) -> Placed:
    """`skip` passes over rows that cannot be placed. `codes` mean missing, besides the model's."""
    chosen = sample(len(table), max_rows, 0)
    part = replace(
        table, rows=table.rows[chosen], empty=None, place=lambda i: table.place(int(chosen[i]))
    )
    results, is_placed = Placing(model.outputs, 1, skip, codes).place(model, part)
    kept = chosen[is_placed]
    if len(kept) < LEAST_ROWS:
        raise InputError(
            f"only {len(kept)} of {len(chosen):,} rows can be placed, and a score needs "
            f"{LEAST_ROWS}: the others have missing or infinite values."
        )
    rows, points = filled_and_scaled(model, table.rows[kept], codes)
    if (rows.max(axis=0) - rows.min(axis=0)).max() == 0:
        raise InputError("all the rows are identical, so there is nothing to score.")

    def name(row: int) -> str:
        return table.place(int(kept[row])) if table.ids is None else str(table.ids[kept[row]])

    labels = None if table.labels is None else blanked(table.labels[kept].astype(str), results)
    return Placed(model, rows, points, results, labels, name, len(table), len(chosen) - len(kept))
