"""For each row of a table, list its nearest training rows and the columns that make it unusual."""

import argparse
import json
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from eigenmap.cli.batches import BatchEmbedder, add_table_arguments, print_skipped, printing_notes
from eigenmap.metadata import printable
from eigenmap.model import Model, load
from eigenmap.monitor.summary import against
from eigenmap.rows import codes_to_nan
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
    n_rows = n_skipped = 0
    with closing(read_batches(arguments.data, model.manifest, options)) as tables:
        for table in printing_notes(tables):
            outputs, is_embedded = embedder.embed(model, table)
            rows = np.flatnonzero(is_embedded)
            rows = rows[outputs["novel"]] if arguments.novel else rows
            values = codes_to_nan(table.rows[rows], embedder.codes)
            for row, explanation in zip(rows, model.explain(values, arguments.k), strict=True):
                name = str(n_rows + row if table.ids is None else table.ids[row])
                text = None if table.texts is None else table.texts[row] or None
                record = {"id": name, "text": text, **explanation}
                lines = [json.dumps(record)] if arguments.json else _describe(record, model)
                print(*lines, sep="\n", flush=True)
            n_rows, n_skipped = n_rows + len(table), n_skipped + int((~is_embedded).sum())
    print_skipped(n_skipped, n_rows)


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
