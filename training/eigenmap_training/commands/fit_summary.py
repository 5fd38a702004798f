"""The summary that `eigenmap fit` prints: how the table was read, and the fit's quality."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from eigenmap.metric import UNSCALED_METRICS
from eigenmap.reference import MAX_ROWS
from eigenmap.rows import format_names
from eigenmap.tables import Table

Lines: TypeAlias = Iterator[tuple[str, str]]
"""(heading, text)"""

_MISSING_LABELS = ("NA", "NaN", "?")
_SCALING = {
    "none": "nothing",
    "standard": "every column, to deviation 1",
    "counts": "counts to one depth and to logarithms; variable genes to principal components",
}
_QUALITY = {
    "neighbours_kept": "{:.0%} of neighbours kept",
    "distance_rank": "rank correlation of distances {:.2f}",
    "novel_share": "{:.1%} flagged as novel",
}


def describe_table(table: Table, path: Path, keeps_ids: bool) -> Lines:
    name = "standard input" if str(path) == "-" else path
    on_disk = ", kept on disk" if isinstance(table.rows, np.memmap) else ""
    yield "read", f"{len(table):,} rows of {name} ({table.form}){on_disk}"
    width = table.rows.shape[1]
    names = table.columns or table.source.get("features")
    yield (
        "used",
        f"{width:,} column{'s' * (width > 1)}" + (f": {format_names(names)}" if names else ""),
    )
    by_reason: dict[str, list[str]] = {}
    for column, reason in table.left_out.items():
        by_reason.setdefault(reason, []).append(column)
    for reason, columns in by_reason.items():
        yield "left out", f"{format_names(columns)} ({reason})"
    if table.labels is not None:
        kinds, blank = set(table.labels) - {""}, int((table.labels == "").sum())
        yield "labels", f"{len(kinds):,} distinct" + (f"; {blank:,} rows have none" * bool(blank))
        for word in kinds.intersection(_MISSING_LABELS):
            yield "note", f"{word!r} was kept as a label; --na '{word}' makes it mean none."
    if table.embedding is not None:
        yield "adopted", f"a map of {table.embedding.shape[1]} columns, which is kept as it is"
    if stored := ["ids"] * keeps_ids + ["texts"] * (table.texts is not None):
        yield (
            "stored",
            f"the {' and '.join(stored)} of up to {MAX_ROWS:,} rows, in the model folder",
        )
    for note in table.notes:
        yield "note", note


def describe_fit(estimator: Any) -> Lines:
    scaled = estimator.scale_ == "standard"
    done = _SCALING[estimator.scale_]
    if estimator.scale == "auto" and scaled:
        done += ": their units look mixed (--scale none leaves them)"
    elif estimator.scale == "auto" and estimator.metric not in UNSCALED_METRICS:
        done += ": the columns look to share a unit (--scale standard overrules)"
    yield "scaled", done
    yield "device", estimator.device_
    for note in estimator.notes_:
        yield "note", note
    quality = estimator.quality_
    if scores := [text.format(quality[name]) for name, text in _QUALITY.items() if name in quality]:
        yield "quality", ", ".join(scores)
        yield "", "These are from training rows. New rows are the real test: `eigenmap evaluate`."
    if "map_moved" in quality:
        yield "moved", f"known rows, by {quality['map_moved']:.1%} of the old map's width (median)"
