"""Placed rows, in the form that viewers, the window and Redis all take them."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from eigenmap import Model
from eigenmap.errors import InputError
from eigenmap.rows import is_missing
from eigenmap_service.batch import ServedModel
from eigenmap_service.formats.json_body import dumps, serializable
from eigenmap_service.monitor.connectivity import sketch
from eigenmap_service.monitor.sampling import RowSample

# An event of about 200 kB, which a page reads between two frames.
_EVENT_POINTS = 1000
# The history is bounded by its number of points, so each must be bounded too.
_MAX_TEXT = 256
# Of the model, in search of the rows that overflow. Parting them from the rest takes 35 at most.
_MAX_TRIES = 100


class Points(msgspec.Struct, frozen=True):
    """`event` is the JSON for viewers. The rest are raw arrays with one entry a point."""

    count: int
    time: float
    event: bytes
    regions: bytes
    novel: bytes
    sketch: bytes


def place(served: ServedModel, sample: RowSample) -> Iterator[Points]:
    """Placing the rows again spares each request the outputs that it did not ask for.

    A row that overflows in one of those is left out, and the others stand for it.
    """
    model = served.model
    # `diffusion` follows from `spectral` and the eigenvalues, for whichever t a viewer picks.
    outputs = [name for name in model.outputs if name != "diffusion"]
    try:
        results = model.embed(sample.rows, outputs)
    except InputError:
        sample = sample.only(_placeable(model, sample.rows, outputs))
        results = model.embed(sample.rows, outputs)
    total = len(sample.rows)
    regions = model.reference.regions.of(results["spectral"]).astype("<u2")
    novel = results.get("novel", np.zeros(total, bool))
    for start in range(0, total, _EVENT_POINTS):
        end = min(start + _EVENT_POINTS, total)
        part = slice(start, end)
        event = {
            "model": served.name,
            "version": served.version,
            "arrived": sample.arrived * end // total - sample.arrived * start // total,
            "time": sample.times[part],
            "ids": _clipped(sample.ids[part]),
            "labels": _clipped(sample.labels[part]),
            "region": regions[part],
            **{name: serializable(values[part]) for name, values in results.items()},
        }
        yield Points(
            count=end - start,
            time=sample.times[end - 1],
            event=dumps(event),
            regions=regions[part].tobytes(),
            novel=novel[part].tobytes(),
            sketch=sketch(sample.rows[part], model.manifest).astype("<f4").tobytes(),
        )


def _placeable(model: Model, rows: NDArray[np.float32], outputs: list[str]) -> list[int]:
    """The model names one bad row at a time, so this halves each part that it refuses. The rows
    with the smallest values go first: any that the tries do not reach are among the wild ones.
    """
    sizes = np.where(is_missing(rows, model.manifest.missing_codes), 0, np.abs(rows)).max(axis=1)
    parts, tries = [sizes.argsort()], 0
    kept: list[int] = []
    while parts and (tries := tries + 1) <= _MAX_TRIES:
        part = parts.pop()
        try:
            model.embed(rows[part], outputs)
            kept += part.tolist()
        except InputError:
            if half := len(part) // 2:
                parts += [part[half:], part[:half]]
    return sorted(kept)


def _clipped(tags: list[Any]) -> list[Any]:
    return [tag[:_MAX_TEXT] if isinstance(tag, str) else tag for tag in tags]
