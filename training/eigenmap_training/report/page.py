"""Gather what each section of the report shows, and fill in the templates."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from eigenmap.spectrum import Floats
from eigenmap.tables.write import drafted
from eigenmap_training.evaluation.placed import Placed
from eigenmap_training.evaluation.scores import Evaluation
from eigenmap_training.evaluation.wording import readings, scope, sin2_meaning
from eigenmap_training.report import colours
from eigenmap_training.report.charts import bars, widest_gap
from eigenmap_training.report.frame import Frame, dot_size
from eigenmap_training.report.groups import describe, find_clusters
from eigenmap_training.report.images import ImageForm, as_images
from eigenmap_training.report.multiscale import scales
from eigenmap_training.report.view import view

# A row whose own score is this far below 1 gets the darkest colour, on every report alike.
_WORST_FAULT = 0.2
_WORST_ROWS = 6
_TILE_SIZE = 40
_GLYPH_SIZE = 70


def write_report(evaluation: Evaluation, data_name: str, image: ImageForm, path: Path) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"short": colours.shortened, "number": _number, "percent": _percent}
    templates.globals |= {"palette": colours, "zip": zip}
    page = templates.get_template("page.html").render(_contents(evaluation, image), data=data_name)
    with drafted(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _contents(evaluation: Evaluation, image: ImageForm) -> dict[str, Any]:
    placed, scores, model = evaluation.placed, evaluation.scores, evaluation.placed.model
    seen = view(model, placed.results)
    frame = Frame.around(seen.training, seen.rows)
    by_label = colours.by_label(placed.labels, len(placed))
    grid = frame.cells(seen.rows, _GLYPH_SIZE)
    folder = model.folder.resolve()
    return {
        "name": folder.parent.name if folder.name.isdecimal() else folder.name,
        "version": folder.name if folder.name.isdecimal() else None,
        "manifest": model.manifest,
        "scores": scores,
        "scope": scope(scores),
        "readings": readings(scores),
        "view": seen,
        "frame": frame,
        "dot": dot_size(len(placed)),
        "backdrop_dot": dot_size(len(seen.training)),
        "by_label": by_label,
        "novel": frame.pixels(seen.rows[placed.results["novel"]]),
        "faults": _faults(evaluation, frame, seen.rows),
        "eigenvalues": bars(model.eigenvalues),
        "gap": widest_gap(model.eigenvalues),
        "sin2": scores.eigenvector_sin2 and bars(scores.eigenvector_sin2, top=1),
        "sin2_meaning": sin2_meaning(scores),
        "split": _split(placed),
        "clusters": _clusters(placed, frame, seen.rows),
        "images": as_images(placed.rows, image),
        "tiles": {"size": _TILE_SIZE, "cells": frame.cells(seen.rows, _TILE_SIZE)},
        "glyph_size": _GLYPH_SIZE,
        "scales": "stages" in placed.results
        and scales(placed, seen.flatten, by_label.colours, grid),
    }


def _faults(evaluation: Evaluation, frame: Frame, places: Floats) -> dict[str, Any]:
    placed, each = evaluation.placed, evaluation.each
    ends = ("1", f"{1 - _WORST_FAULT:g} or less")
    maps = {
        name: (colours.by_amount(1 - score, colours.FAULTS, 0, _WORST_FAULT, ends), 1 - score)
        for name, score in [("trust", each.trustworthiness), ("continuity", each.continuity)]
    }
    worst = [
        {
            "at": frame.pixels(places[row]),
            "name": placed.name(row),
            "label": None if placed.labels is None else placed.labels[row],
            "kept": each.kept[row],
            "trustworthiness": each.trustworthiness[row],
            "continuity": each.continuity[row],
            "novelty": placed.results["novelty"][row],
        }
        for row in np.argsort(each.trustworthiness + each.continuity, kind="stable")[:_WORST_ROWS]
        if each.kept[row] < 1
    ]
    return maps | {"worst": worst, "callouts": frame.callouts([row["at"] for row in worst])}


def _split(placed: Placed) -> dict[str, Any]:
    fiedler = placed.results["fiedler"].astype(np.float64)
    # One side is often a small group far from 0, so each has a scale of its own.
    reach = np.where(fiedler < 0, -fiedler.min(), fiedler.max())
    ends = (f"{min(fiedler.min(), 0):.2g}", f"{max(fiedler.max(), 0):.2g}")
    shares = fiedler / np.where(reach > 0, reach, 1)
    sides = [np.flatnonzero(fiedler < 0), np.flatnonzero(fiedler >= 0)]
    return {
        "colouring": colours.by_amount(shares, colours.SIDES, -1, 1, ends),
        "sides": describe(placed, sides),
    }


def _clusters(placed: Placed, frame: Frame, places: Floats) -> dict[str, Any]:
    found, are_apart = find_clusters(placed.results[placed.output].astype(np.float64))
    shown = found[: len(colours.CLASSES)]
    tints = np.full(len(placed), colours.BACKDROP)
    for members, colour in zip(shown, colours.CLASSES, strict=False):
        tints[members] = colour
    return {
        "count": len(found),
        "are_apart": are_apart,
        "colours": tints,
        "groups": describe(placed, shown),
        "centres": [frame.pixels(np.median(places[members], axis=0)) for members in shown],
    }


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}"


def _percent(share: float) -> str:
    return f"{share:.0%}"
