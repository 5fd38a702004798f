"""Placed rows, in the form that viewers, the window and Redis all take them."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from eigenmap_service.batch import Served
from eigenmap_service.formats.json_body import dumps, writable
from eigenmap_service.monitor.connectivity import sketch
from eigenmap_service.monitor.intake import Sample

# An event of about 200 kB, which a page reads between two frames.
_EVENT_POINTS = 1000
# The history is bounded by its number of points, so each must be bounded too.
_MAX_TEXT = 256


class Points(msgspec.Struct, frozen=True):
    """`event` is the JSON for viewers. The rest are raw arrays with one entry a point."""

    count: int
    time: float
    event: bytes
    regions: bytes
    novel: bytes
    sketch: bytes


def place(served: Served, sample: Sample) -> Iterator[Points]:
    """Placing the rows again spares each request the outputs that it did not ask for."""
    model, total = served.model, len(sample.rows)
    # `diffusion` follows from `spectral` and the eigenvalues, for whichever t a viewer picks.
    results = model.embed(sample.rows, [name for name in model.outputs if name != "diffusion"])
    regions = model.reference.regions.of(results["spectral"]).astype("<u2")
    novel = results.get("novel", np.zeros(total, bool))
    for start in range(0, total, _EVENT_POINTS):
        end = min(start + _EVENT_POINTS, total)
        part = slice(start, end)
        event = {
            "model": served.name,
            "version": served.version,
            "rows": sample.arrived * end // total - sample.arrived * start // total,
            "time": sample.times[part],
            "ids": _clipped(sample.ids[part]),
            "labels": _clipped(sample.labels[part]),
            "region": regions[part],
            **{name: writable(values[part]) for name, values in results.items()},
        }
        yield Points(
            count=end - start,
            time=sample.times[end - 1],
            event=dumps(event),
            regions=regions[part].tobytes(),
            novel=novel[part].tobytes(),
            sketch=sketch(sample.rows[part], model.manifest).astype("<f4").tobytes(),
        )


def _clipped(tags: list[Any]) -> list[Any]:
    return [tag[:_MAX_TEXT] if isinstance(tag, str) else tag for tag in tags]
