"""Test a table's rows, in their order, against a model's training rows.

Prints a line whenever the alarm starts or ends, and the last report at the end. The exit status
is 0 if no alarm was raised, and 1 if one was. Standard input is followed as its rows arrive.
"""

import argparse
import json
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from eigenmap.cli.batches import (
    BatchEmbedder,
    EmbeddedBatch,
    ResultStream,
    add_table_arguments,
    print_skipped,
    printing_notes,
)
from eigenmap.cli.follow import follow
from eigenmap.model import Model, load
from eigenmap.monitor import Monitor
from eigenmap.monitor.stream import Report
from eigenmap.monitor.summary import describe_columns, one_line
from eigenmap.tables import ReadOptions, add_reading_arguments, read_batches

_SCORES = ("series", "group", "novel", "mix")
_EXAMPLE_LENGTH, _IDS = 120, 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table_arguments(parser)
    add = parser.add_argument
    add(
        "--window", metavar="N", type=int, default=1000, help="rows tested together (default: 1000)"
    )
    add("--json", action="store_true", help="print each report as one line of JSON")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    options, model = ReadOptions.from_arguments(arguments), load(arguments.model)
    show_change = _print_json if arguments.json else _print_change
    monitor = Monitor(model, arguments.window, on_alarm=show_change)
    embedder = BatchEmbedder(model.outputs, 1, arguments.missing == "skip", options.missing_codes)
    live, manifest = str(arguments.data) == "-", model.manifest
    tables = follow(manifest, options) if live else read_batches(arguments.data, manifest, options)
    stream = ResultStream(model, embedder)
    try:
        with closing(tables):
            for batch in stream.batches(printing_notes(tables)):
                _feed(monitor, batch)
                if live:
                    monitor.report()  # Test now, since the next rows may not arrive soon.
    except KeyboardInterrupt:
        _print_last(monitor.report(), model, arguments.json)
        raise
    print_skipped(stream.n_skipped, stream.n_rows)
    report = monitor.report()
    _print_last(report, model, arguments.json)
    return int(bool(report["alarms"]))


def _feed(monitor: Monitor, batch: EmbeddedBatch) -> None:
    """Add each run of embedded rows, under their numbers in the file."""
    table, done = batch.table, 0
    runs = np.flatnonzero(np.diff(np.r_[False, batch.is_embedded, False])).reshape(-1, 2)
    for start, end in runs.tolist():
        outputs = {name: each[done : done + end - start] for name, each in batch.outputs.items()}
        metadata = (table.ids, table.texts, table.labels)
        ids, texts, labels = (None if each is None else each[start:end] for each in metadata)
        first_row = batch.first_row + start
        monitor._observe(table.rows[start:end], outputs, ids, texts, labels, first_row=first_row)
        done += end - start


def _print_json(report: Report) -> None:
    print(json.dumps(report), flush=True)


def _print_change(report: Report) -> None:
    alarm = report["alarms"][-1]
    if report["drifted"]:
        print(f"Alarm at row {alarm['start_row']:,}: {report['summary']}", flush=True)
    else:
        print(f"Cleared at row {alarm['end_row']:,}.", flush=True)


def _print_last(report: Report, model: Model, as_json: bool) -> None:
    if as_json:
        _print_json(report)
    else:
        print("\n" * bool(report["alarms"]) + "\n".join(_report_lines(report, model)))


def _report_lines(report: Report, model: Model) -> Iterator[str]:
    yield report["summary"]
    scores = {name: report[f"{name}_score"] for name in _SCORES}
    if known := [f"{name} {score:.2f}" for name, score in scores.items() if score is not None]:
        yield f"Scores, where 1 is the limit: {', '.join(known)}."
    for group in report["groups"]:
        near = f", nearest to {one_line(group['nearest'])}" if group["nearest"] else ""
        yield f"Group {group['id']}: {group['size']:,} rows{near}."
        if group["keywords"]:
            yield f"  keywords: {', '.join(map(one_line, group['keywords']))}"
        for example in group["examples"]:
            yield f"  example: {one_line(example, _EXAMPLE_LENGTH)}"
        if group["columns"] and model._has_readable_columns(group["examples"]):
            yield f"  columns: {describe_columns(group['columns'])}"
        ids = ", ".join(map(one_line, group["ids"][:_IDS]))
        yield f"  ids: {ids}{', ...' * (group['size'] > _IDS)}"
