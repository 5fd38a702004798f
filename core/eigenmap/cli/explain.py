"""For each row of a table, list its nearest training rows and the columns that make it unusual."""

import argparse
import json
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from eigenmap.cli.batches import BatchEmbedder, codes_to_nan
from eigenmap.metadata import printable
from eigenmap.model import Model, load
from eigenmap.monitor.summary import against
from eigenmap.tables import ReadOptions, Table, add_reading_arguments, read_batches


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, help="a model folder, or one version of it")
    add("data", type=Path, help="a table, a folder of Parquet files, or - for standard input")
    add(
        "--k", metavar="N", type=int, default=5, help="the most neighbours and columns (default: 5)"
    )
    add("--novel", action="store_true", help="explain only the novel rows")
    add("--json", action="store_true", help="print one line of JSON for each row")
    add(
        "--missing",
        choices=("error", "skip"),
        default="error",
        help="stop at a row that cannot be embedded (the default), or leave it out",
    )
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    model, options = load(arguments.model), ReadOptions.from_arguments(arguments)
    model.explain([], arguments.k)  # Refuses an old model or a bad k before any row is read.
    embedder = BatchEmbedder(["novel"], 1, arguments.missing == "skip", options.missing_codes)
    first_row = 0
    with closing(read_batches(arguments.data, model.manifest, options)) as tables:
        for table in tables:
            for row, explanation in _explain(model, embedder, table, arguments.k, arguments.novel):
                name = str(first_row + row if table.ids is None else table.ids[row])
                text = None if table.texts is None else table.texts[row] or None
                record = {"id": name, "text": text, **explanation}
                lines = [json.dumps(record)] if arguments.json else _describe(record, model)
                print(*lines, sep="\n", flush=True)
            first_row += len(table)


def _explain(
    model: Model, embedder: BatchEmbedder, table: Table, k: int, only_novel: bool
) -> Iterator[tuple[int, dict[str, Any]]]:
    outputs, is_embedded = embedder.embed(model, table)
    rows = np.flatnonzero(is_embedded)
    rows = rows[outputs["novel"]] if only_novel else rows
    explanations = model.explain(codes_to_nan(table.rows[rows], embedder.codes), k)
    return zip(rows.tolist(), explanations, strict=True)


def _describe(record: dict[str, Any], model: Model) -> Iterator[str]:
    status = f"novelty {record['novelty']:.2f}" + " (novel)" * record["novel"]
    yield _join(f"row {record['id']}: {status}", record["text"])
    has_texts = record["text"] or model.reference.texts
    # The components of a text's embedding mean nothing to a reader.
    if model.manifest.named_columns or not has_texts:
        for column in record["columns"]:
            values = against(column["value"], column["expected"])
            yield "  " + _join(f"{column['name']} is {values}", f"{column['share']:.0%}")
    for neighbor in record["neighbors"]:
        near = f"near {neighbor['id']} at {neighbor['distance']:.3g}"
        yield "  " + _join(near, neighbor["label"], neighbor["text"])


def _join(*parts: str | None) -> str:
    return "  ".join(printable(part) for part in parts if part)
