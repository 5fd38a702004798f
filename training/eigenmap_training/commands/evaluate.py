"""Score how well a model embeds a table. Use rows that it was not fitted on."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import msgspec

from eigenmap.errors import InputError
from eigenmap.model import load
from eigenmap.tables import ReadOptions, add_reading_arguments, read_table
from eigenmap_training.evaluation.report.images import parse_image_shape
from eigenmap_training.evaluation.report.page import write_report
from eigenmap_training.evaluation.sample import embed_sample
from eigenmap_training.evaluation.scores import EvaluationScores, evaluate
from eigenmap_training.evaluation.summary import describe_sample, score_table, sin2_meaning
from eigenmap_training.metrics.validation import MAX_ROWS, MIN_ROWS

_MODES_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", type=Path, help="a model's folder, or one version's")
    add("data", type=Path, help="a table, a folder of Parquet files, or - for standard input")
    add("--report", metavar="FILE", type=Path, help="also write a self-contained .html page")
    add("--json", action="store_true", help="print the scores as JSON")
    add(
        "--max-rows",
        metavar="N",
        type=int,
        default=MAX_ROWS,
        help=f"score a sample of this many rows; time grows with its square (default: {MAX_ROWS})",
    )
    add(
        "--missing",
        choices=("error", "skip"),
        help="stop at a row that cannot be embedded, or leave it out (default: as the fit did)",
    )
    add(
        "--image",
        metavar="SHAPE",
        default="auto",
        help="draw rows in the report as images: 28x28, 32x32x3, none, or auto (the default)",
    )
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options = ReadOptions.from_arguments(arguments)
    if arguments.max_rows < MIN_ROWS:
        raise InputError(f"--max-rows must be at least {MIN_ROWS}, not {arguments.max_rows}.")
    if arguments.report and arguments.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {arguments.report}: its name must end in .html.")
    model = load(arguments.model)
    image = parse_image_shape(arguments.image, len(model.columns))
    table = read_table(arguments.data, options, manifest=model.manifest)
    for note in table.notes:
        print(f"Note: {note}", file=sys.stderr)
    dropped_at_fit = model.manifest.settings.get("missing") == "drop"
    skip = arguments.missing == "skip" if arguments.missing else dropped_at_fit
    sample = embed_sample(model, table, arguments.max_rows, skip, options.missing_codes)
    evaluation = evaluate(sample)

    if arguments.json:
        print(msgspec.json.format(msgspec.json.encode(evaluation.scores)).decode())
    else:
        print(*_lines(evaluation.scores), sep="\n")
    if arguments.report:
        name = "standard input" if str(arguments.data) == "-" else arguments.data.name
        write_report(evaluation, name, image, arguments.report)
        print(f"Wrote the report to {arguments.report}.", file=sys.stderr)


def _lines(scores: EvaluationScores) -> Iterator[str]:
    yield f"{scores.model} on {describe_sample(scores)}\n"
    for name, value, meaning in score_table(scores):
        yield f"{name:<17}{value:>6}  {meaning}"
    if sin2 := scores.eigenvector_sin2:
        shown = "  ".join(f"{value:.2f}" for value in sin2[:_MODES_SHOWN])
        yield f"{'eigenvector sin2':<19}{shown}" + " ..." * (len(sin2) > _MODES_SHOWN)
        yield from (f"{'':<19}{sentence}" for sentence in sin2_meaning(scores))
    for note in scores.notes:
        yield f"\nNote: {note}"
