"""For each row of a table, list its nearest training rows and the columns that make it unusual."""

import argparse
import json
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from eigenmap.cli.batches import (
    BatchEmbedder,
    EmbeddedBatch,
    ResultStream,
    add_table_arguments,
    print_skipped,
    printing_notes,
)
from eigenmap.metadata import printable
from eigenmap.model import Model, load
from eigenmap.monitor.summary import against
from eigenmap.tables import ReadOptions, add_reading_arguments, read_batches


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table_arguments(parser)
    add = parser.add_argument
    add(
        "--k", metavar="N", type=int, default=5, help="the most neighbours and columns (default: 5)"
    )
    add("--novel", action="store_true", help="explain only the novel rows")
    add("--json", action="store_true", help="print one line of JSON for each row")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model, options = load(arguments.model), ReadOptions.from_arguments(arguments)
    model.explain([], arguments.k)  # Refuses an old model or a bad k before any row is read.
    embedder = BatchEmbedder(["novel"], 1, arguments.missing == "skip", options.missing_codes)
    stream = ResultStream(model, embedder)
    with closing(read_batches(arguments.data, model.manifest, options)) as tables:
        for batch in stream.batches(printing_notes(tables)):
            for record in _records(batch, model, arguments.k, arguments.novel):
                lines = [json.dumps(record)] if arguments.json else _describe(record, model)
                print(*lines, sep="\n", flush=True)
    print_skipped(stream.n_skipped, stream.n_rows)


def _records(
    batch: EmbeddedBatch, model: Model, k: int, only_novel: bool
) -> Iterator[dict[str, Any]]:
    table, rows = batch.table, np.flatnonzero(batch.is_embedded)
    rows = rows[batch.outputs["novel"]] if only_novel else rows
    for row, explanation in zip(rows, model.explain(table.rows[rows], k), strict=True):
        name = str(batch.first_row + row if table.ids is None else table.ids[row])
        text = None if table.texts is None else table.texts[row] or None
        yield {"id": name, "text": text, **explanation}


def _describe(record: dict[str, Any], model: Model) -> Iterator[str]:
    status = f"novelty {record['novelty']:.2f}" + " (novel)" * record["novel"]
    yield _join(f"row {record['id']}: {status}", record["text"])
    if model._has_readable_columns([record["text"]]):
        for column in record["columns"]:
            values = against(column["value"], column["expected"])
            yield "  " + _join(f"{column['name']} is {values}", f"{column['share']:.0%}")
    for neighbor in record["neighbors"]:
        near = f"near {neighbor['id']} at {neighbor['distance']:.3g}"
        yield "  " + _join(near, neighbor["label"], neighbor["text"])


def _join(*parts: str | None) -> str:
    return "  ".join(printable(part) for part in parts if part)
