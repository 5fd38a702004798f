"""Check a model's files and describe it."""

import argparse
import json
from pathlib import Path

from eigenmap.folder import find_version, read_version
from eigenmap.manifest import Manifest
from eigenmap.rows import format_names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, help="a model folder, or one version of it")
    parser.add_argument("--json", action="store_true", help="print every field, as JSON")


def run(arguments: argparse.Namespace) -> None:
    folder = find_version(arguments.model)
    manifest, _ = read_version(folder)
    if arguments.json:
        print(json.dumps({"folder": str(folder), **manifest.describe()}, indent=2))
        return
    for heading, text in [("folder", str(folder)), *_summary(manifest)]:
        if text:
            print(f"{heading:<14}{text}")


def _summary(manifest: Manifest) -> list[tuple[str, str]]:
    names = format_names(manifest.columns) if manifest.named_columns else "unnamed"
    outputs = (f"{name}{output.shape or ''}" for name, output in manifest.outputs.items())
    estimated = " (estimated from batches)" if manifest.eigenvalues_estimated else ""
    return [
        ("method", f"{manifest.method}, fitted on {manifest.training_rows:,} rows"),
        ("columns", f"{len(manifest.columns):,}: {names}"),
        ("outputs", ", ".join(outputs)),
        ("eigenvalues", " ".join(f"{value:.3g}" for value in manifest.eigenvalues) + estimated),
        ("fiedler value", f"{manifest.fiedler_value:.4g}"),
        ("quality", ", ".join(f"{name} {value:.3f}" for name, value in manifest.quality.items())),
        ("settings", ", ".join(f"{name}={value}" for name, value in manifest.settings.items())),
        *(("note", note) for note in manifest.notes),
    ]
