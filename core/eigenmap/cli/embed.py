"""Embed a table's rows with a model, writing one output row per input row, in order."""

import argparse
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from eigenmap.cli.batches import (
    BatchEmbedder,
    ResultStream,
    add_table_arguments,
    print_skipped,
    printing_notes,
)
from eigenmap.cli.plot_sample import PlotSample
from eigenmap.errors import InputError
from eigenmap.model import Model, load
from eigenmap.tables import ReadOptions, Table, add_reading_arguments, read_batches
from eigenmap.tables.h5ad_copy import write_h5ad_copy
from eigenmap.tables.write import SUFFIXES, write_frames


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_table_arguments(parser, skipping="leave its coordinates empty")
    add = parser.add_argument
    add("--out", metavar="FILE", type=Path, help=f"{SUFFIXES} (default: CSV on standard output)")
    add("--outputs", metavar="NAMES", help="such as map,novel (default: all; for .npy, the first)")
    add("--t", metavar="N", type=int, default=1, help="the diffusion time (default: 1)")
    add("--device", choices=("auto", "cpu", "cuda"), default="auto", help="where the model runs")
    add("--plot", metavar="FILE", type=Path, help="also draw the rows on the map: .png, .svg, .pdf")
    add(
        "--ray",
        metavar="ADDRESS",
        nargs="?",
        const="local",
        help="run on Ray, locally or on that cluster; reads Parquet and writes a folder of it",
    )
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    options, out = ReadOptions.from_arguments(arguments), arguments.out
    if out is not None and out.resolve() == arguments.data.resolve():
        raise InputError(f"--out would overwrite the data, {arguments.data}.")
    if arguments.ray and (out is None or arguments.plot):
        raise InputError("--ray needs --out FOLDER, and cannot be used with --plot.")
    # The GPUs of a Ray cluster may all be on other machines.
    is_remote_gpu = arguments.ray and arguments.device == "cuda"
    model = load(arguments.model, "cpu" if is_remote_gpu else arguments.device)
    outputs = _chosen_outputs(model, arguments)
    embedder = BatchEmbedder(
        outputs, arguments.t, arguments.missing == "skip", options.missing_codes
    )
    with _exit_on_sigterm():
        if arguments.ray:
            from eigenmap.cli.ray_embed import embed_on_ray

            count, skipped = embed_on_ray(model, embedder, options, arguments)
        else:
            count, skipped = _embed_locally(model, embedder, options, arguments)
    if not count:
        _report(f"Note: {arguments.data} has no rows.")
    print_skipped(skipped, count, ", and have empty coordinates")
    if out is not None:
        _report(f"Wrote {', '.join(outputs)} for {count:,} row{'s' * (count != 1)} to {out}.")


def _embed_locally(
    model: Model, embedder: BatchEmbedder, options: ReadOptions, arguments: argparse.Namespace
) -> tuple[int, int]:
    plot = arguments.plot and PlotSample(arguments.plot)
    with_ids = not _writes(arguments, ".npy", ".h5ad")
    stream = ResultStream(model, replace(embedder, outputs=model.outputs) if plot else embedder)
    show_progress = arguments.out is not None and sys.stderr.isatty()

    def to_frames(tables: Iterable[Table]) -> Iterator[pa.Table]:
        for batch in stream.batches(printing_notes(tables)):
            if plot:
                labels = batch.table.labels
                plot.add(batch.outputs, None if labels is None else labels[batch.is_embedded])
            yield batch.to_frame(embedder.outputs, with_ids)
            if show_progress:
                print(f"{stream.n_rows:,} rows", end="\r", file=sys.stderr)

    with closing(read_batches(arguments.data, model.manifest, options)) as tables:
        frames = to_frames(tables)
        if _writes(arguments, ".h5ad"):
            shapes = {name: model.manifest.outputs[name].shape for name in embedder.outputs}
            write_h5ad_copy(frames, shapes, arguments.data, arguments.out)
        else:
            write_frames(frames, arguments.out)
    if plot:
        plot.draw(model)
    return stream.n_rows, stream.n_skipped


def _chosen_outputs(model: Model, arguments: argparse.Namespace) -> list[str]:
    """Validate --outputs. An .npy file has no column names and cannot hold text."""
    if arguments.outputs is None:
        names = model.outputs[:1] if _writes(arguments, ".npy") else model.outputs
    else:
        names = [name.strip() for name in arguments.outputs.split(",") if name.strip()]
    results = model.embed([], names, arguments.t)
    text = [name for name in names if results[name].dtype.kind not in "biuf"]
    if text and _writes(arguments, ".npy"):
        raise InputError(f"the output {text[0]!r} is text, which an .npy file cannot hold.")
    return list(results)


def _writes(arguments: argparse.Namespace, *suffixes: str) -> bool:
    return not arguments.ray and str(arguments.out).lower().endswith(suffixes)


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into SystemExit, so that temporary output files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _report(message: str) -> None:
    print(message, file=sys.stderr)
