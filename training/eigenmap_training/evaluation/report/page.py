"""Compute the contents of each section of the report, and render the templates."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from eigenmap.spectrum import Floats
from eigenmap.tables.write import atomic_path
from eigenmap_training.evaluation.report import colors
from eigenmap_training.evaluation.report.charts import bars, largest_eigengap
from eigenmap_training.evaluation.report.clusters import find_clusters, profile_groups
from eigenmap_training.evaluation.report.images import ImageShape, as_images
from eigenmap_training.evaluation.report.multiscale import multiscale_panels
from eigenmap_training.evaluation.report.projection import project
from eigenmap_training.evaluation.report.viewport import Viewport, dot_size
from eigenmap_training.evaluation.sample import EmbeddedSample
from eigenmap_training.evaluation.scores import Evaluation
from eigenmap_training.evaluation.summary import describe_sample, score_table, sin2_meaning

# A row scoring this far below 1 gets the darkest colour. It is fixed so that reports compare.
_MAX_DISTORTION = 0.2
_WORST_ROWS = 6
_TILE_SIZE = 40
_GLYPH_SIZE = 70


def write_report(evaluation: Evaluation, data_name: str, image: ImageShape, path: Path) -> None:
    page = _template().render(_contents(evaluation, image), data=data_name)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"short": colors.truncate, "number": _number, "percent": "{:.0%}".format}
    environment.globals |= {"palette": colors, "zip": zip}
    return environment.get_template("page.html")


def _contents(evaluation: Evaluation, image: ImageShape) -> dict[str, Any]:
    sample, scores, model = evaluation.sample, evaluation.scores, evaluation.sample.model
    view = project(model, sample.outputs)
    viewport = Viewport.around(view.training, view.rows)
    by_label = colors.by_label(sample.labels, len(sample))
    grid = viewport.cells(view.rows, _GLYPH_SIZE)
    folder = model.folder.resolve()
    return {
        "name": folder.parent.name if folder.name.isdecimal() else folder.name,
        "version": folder.name if folder.name.isdecimal() else None,
        "manifest": model.manifest,
        "scores": scores,
        "sample_description": describe_sample(scores),
        "score_table": score_table(scores),
        "view": view,
        "viewport": viewport,
        "dot": dot_size(len(sample)),
        "training_dot": dot_size(len(view.training)),
        "by_label": by_label,
        "novel": viewport.pixels(view.rows[sample.outputs["novel"]]),
        "distortion": _distortion(evaluation, viewport, view.rows),
        "eigenvalues": bars(model.eigenvalues),
        "gap": largest_eigengap(model.eigenvalues),
        "sin2": scores.eigenvector_sin2 and bars(scores.eigenvector_sin2, top=1),
        "sin2_meaning": sin2_meaning(scores),
        "split": _fiedler_split(sample),
        "clusters": _clusters(sample, viewport, view.rows),
        "images": as_images(sample.rows, image),
        "tiles": {"size": _TILE_SIZE, "cells": viewport.cells(view.rows, _TILE_SIZE)},
        "glyph_size": _GLYPH_SIZE,
        "multiscale": "stages" in sample.outputs
        and multiscale_panels(sample, view.flatten, by_label.colors, grid),
    }


def _distortion(evaluation: Evaluation, viewport: Viewport, points: Floats) -> dict[str, Any]:
    sample, per_row = evaluation.sample, evaluation.per_row
    ends = ("1", f"{1 - _MAX_DISTORTION:g} or less")
    maps = {
        name: (colors.by_value(1 - score, colors.DISTORTION, 0, _MAX_DISTORTION, ends), 1 - score)
        for name, score in [("trust", per_row.trustworthiness), ("continuity", per_row.continuity)]
    }
    worst = [
        {
            "at": viewport.pixels(points[row]),
            "name": sample.row_name(row),
            "label": None if sample.labels is None else sample.labels[row],
            "kept": per_row.recall[row],
            "trustworthiness": per_row.trustworthiness[row],
            "continuity": per_row.continuity[row],
            "novelty": sample.outputs["novelty"][row],
        }
        for row in np.argsort(per_row.trustworthiness + per_row.continuity, kind="stable")[
            :_WORST_ROWS
        ]
        if per_row.recall[row] < 1
    ]
    return maps | {"worst": worst, "callouts": viewport.callouts([row["at"] for row in worst])}


def _fiedler_split(sample: EmbeddedSample) -> dict[str, Any]:
    fiedler = sample.outputs["fiedler"].astype(np.float64)
    # One side is often a small group far from 0, so each side is scaled separately.
    extent = np.where(fiedler < 0, -fiedler.min(), fiedler.max())
    ends = (f"{min(fiedler.min(), 0):.2g}", f"{max(fiedler.max(), 0):.2g}")
    scaled = fiedler / np.where(extent > 0, extent, 1)
    sides = [np.flatnonzero(fiedler < 0), np.flatnonzero(fiedler >= 0)]
    return {
        "coloring": colors.by_value(scaled, colors.DIVERGING, -1, 1, ends),
        "sides": profile_groups(sample, sides),
    }


def _clusters(sample: EmbeddedSample, viewport: Viewport, points: Floats) -> dict[str, Any]:
    found, separated = find_clusters(sample.embedding)
    shown = found[: len(colors.CLASSES)]
    row_colors = np.full(len(sample), colors.BACKGROUND)
    for members, color in zip(shown, colors.CLASSES, strict=False):
        row_colors[members] = color
    return {
        "count": len(found),
        "separated": separated,
        "colors": row_colors,
        "groups": profile_groups(sample, shown),
        "centers": [viewport.pixels(np.median(points[members], axis=0)) for members in shown],
    }


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}"
