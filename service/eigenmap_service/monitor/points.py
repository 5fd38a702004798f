"""Embed sampled rows, and convert them for the viewers and for the monitor."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap import Model
from eigenmap.errors import InputError
from eigenmap.metadata import MAX_ID_LENGTH
from eigenmap.monitor import Observations
from eigenmap.rows import is_missing
from eigenmap_service.batch import ServedModel
from eigenmap_service.formats.json_body import dumps, serializable
from eigenmap_service.monitor.sampling import RowSample

# About 200 kB of JSON without texts, which a page can parse between two frames.
_EVENT_POINTS = 1000
# Limits the runs of the model in the search for rows that overflow.
_MAX_RUNS = 100


@dataclass(frozen=True)
class Points:
    """Up to 1,000 rows. `event` is the viewers' JSON, which still lacks the rows' numbers."""

    event: bytes
    observations: Observations


def embed_sample(served: ServedModel, sample: RowSample, source: str | None) -> Iterator[Points]:
    """Embed the rows again, so that no request computes outputs that it did not ask for.

    Rows that overflow in one of those outputs are left out. `source` is the worker's name if it
    receives the whole stream. It is passed on, which permits lags, only if no row is missing.
    """
    model = served.model
    # A viewer computes `diffusion` from `spectral` and the eigenvalues, for any t.
    names = [name for name in model.outputs if name != "diffusion"]
    try:
        outputs = model.embed(sample.rows, names)
    except InputError:
        sample = sample.subset(_embeddable(model, sample.rows, names))
        outputs = model.embed(sample.rows, names)
    total = len(sample.rows)
    for start in range(0, total, _EVENT_POINTS):
        end = min(start + _EVENT_POINTS, total)
        results = {name: values[start:end] for name, values in outputs.items()}
        metadata = {name: values[start:end] for name, values in sample.metadata.items()}
        observations = Observations.of(
            model,
            sample.rows[start:end],
            results,
            ids=_unless_empty(metadata["ids"]),
            texts=_unless_empty([text or None for text in metadata["texts"]]),
            times=np.round(metadata["time"], 3),
            source=source if total == sample.arrived else None,
        )
        event = {
            "model": served.name,
            "version": served.version,
            "arrived": sample.arrived * end // total - sample.arrived * start // total,
            "time": serializable(observations.times),
            "ids": _truncated(metadata["ids"]),
            "labels": _truncated(metadata["labels"]),
            "texts": observations.texts.tolist(),
            "region": serializable(observations.regions),
            **{name: serializable(values) for name, values in results.items()},
        }
        yield Points(dumps(event), observations)


def _embeddable(model: Model, rows: NDArray[np.float32], outputs: list[str]) -> list[int]:
    """Find the rows that do not overflow, by bisection.

    The rows are ordered by magnitude, so those that the search does not reach are the largest.
    """
    sizes = np.where(is_missing(rows, model.manifest.missing_codes), 0, np.abs(rows)).max(axis=1)
    parts, runs = [sizes.argsort()], 0
    kept: list[int] = []
    while parts and (runs := runs + 1) <= _MAX_RUNS:
        part = parts.pop()
        try:
            model.embed(rows[part], outputs)
            kept += part.tolist()
        except InputError:
            if half := len(part) // 2:
                parts += [part[half:], part[:half]]
    return sorted(kept)


def _unless_empty(values: list[Any]) -> list[Any] | None:
    return None if values.count(None) == len(values) else values


def _truncated(values: list[Any]) -> list[Any]:
    """Bound the length of strings. Numbers keep their type, as the request gave them."""
    return [value[:MAX_ID_LENGTH] if isinstance(value, str) else value for value in values]
