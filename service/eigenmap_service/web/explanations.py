"""The routes that say why rows are unusual: /explain, and the window's /traces and /rows."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import numpy as np
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eigenmap import Model
from eigenmap.errors import InputError
from eigenmap.model import MAX_K
from eigenmap.monitor import Observations
from eigenmap.rows import Matrix, dense_float32
from eigenmap_service import metrics
from eigenmap_service.batch import Batch, ServedModel
from eigenmap_service.errors import ErrorCode, RequestError
from eigenmap_service.formats import media
from eigenmap_service.formats.json_body import serializable
from eigenmap_service.formats.options import Query, read_number, read_version
from eigenmap_service.plane import ModelCall
from eigenmap_service.web.requests import plane_of, read_body, read_query
from eigenmap_service.web.responses import json_response

# Bounds a response, in which each of up to 100 neighbours per row can have a long text.
_MAX_ROWS = 1000
_MAX_TRACES = 8
# The most values that /rows returns, and that /traces converts at once.
_MAX_CELLS = 5_000_000
_RANGE = ("start_row", "end_row")


async def explain_rows(request: Request) -> Response:
    async with _model_call(request, "k", *media.COLUMN_ROLES) as (call, served, query):
        _require_explanations(served)
        given = media.of_request(request.headers.get("content-type", ""), explaining=True)
        decode = given.decoder(await read_body(request, call.reservation), query)
        batch = await call.decode(decode, given.slow_decode, _MAX_ROWS)
        return await call.reservation.run(lambda: _explain_batch(served, batch), inline=False)


async def explain_point(request: Request) -> Response:
    """Explain a row that is in the monitor's window, or a row of the reference sample."""
    async with _model_call(request, "k", "row", "reference") as (call, served, query):
        _require_explanations(served)
        if ("row" in query) == ("reference" in query):
            raise InputError("give either row or reference, or POST the rows to explain.")
        k, number = _checked_k(query.options.k), read_number(query, "row")
        window = None if number is None else await plane_of(request).monitor.window(served)

        def explain() -> Response:
            if window is None:
                explanations = [_explain_reference(served.model, query, k)]
            else:
                explanations = served.model.explain(_row_in(window, number), k)
            return _reply(served, explanations=explanations)

        return await call.reservation.run(explain, inline=False)


async def traces(request: Request) -> Response:
    async with _model_call(request, "k", *_RANGE) as (call, served, query):
        k, chooses_rows = _checked_k(query.options.k, _MAX_TRACES), query.keys() & {*_RANGE}
        reported = (
            [] if chooses_rows else (await plane_of(request).monitor.report(served))["columns"][:k]
        )
        window = await plane_of(request).monitor.window(served)

        def trace() -> Response:
            model, columns = served.model, reported
            if chooses_rows and served.explains:
                chosen = _in_range(window, query)
                if len(chosen) and chosen.rows is not None:
                    columns = model._column_blame(chosen.rows, k)
            return _reply(
                served,
                row=serializable(window.numbers),
                time=serializable(window.times),
                novelty=None if window.novelty is None else serializable(window.novelty),
                columns=_column_traces(model, window.rows, columns),
            )

        return await call.reservation.run(trace, inline=False)


async def window_rows(request: Request) -> Response:
    async with _model_call(request, *_RANGE) as (call, served, query):
        window = await plane_of(request).monitor.window(served)

        def select() -> Response:
            chosen, width = _in_range(window, query), len(served.model.manifest.columns)
            if chosen.rows is not None and len(chosen) * width > _MAX_CELLS:
                limit = f"{_MAX_CELLS // width:,} rows"
                raise RequestError(ErrorCode.TOO_LARGE, f"ask for a range of at most {limit}.")
            values = None if chosen.rows is None else serializable(dense_float32(chosen.rows))
            return _reply(served, row=serializable(chosen.numbers), values=values)

        return await call.reservation.run(select, inline=False)


@asynccontextmanager
async def _model_call(
    request: Request, *parameters: str
) -> AsyncIterator[tuple[ModelCall, ServedModel, Query]]:
    with plane_of(request).call(transport=None) as call:
        query = read_query(request, ("version", *parameters))
        version = read_version(query.get("version"))
        yield call, await call.resolve(request.path_params["name"], version), query


def _require_explanations(served: ServedModel) -> None:
    if not served.explains:
        raise InputError(
            f"version {served.version} of {served.name!r} has format 1, which cannot explain "
            "rows: refit it with this release."
        )


def _checked_k(k: int, limit: int = MAX_K) -> int:
    if not 1 <= k <= limit:
        raise InputError(f"k must be a whole number from 1 to {limit}, not {k}.")
    return k


def _explain_batch(served: ServedModel, batch: Batch) -> Response:
    explanations = served.model.explain(batch.rows, _checked_k(batch.options.k))
    metrics.EXPLAINED_ROWS.labels(served.name).inc(len(explanations))
    ids = {"ids": batch.metadata["ids"]} if "ids" in batch.metadata else {}
    return _reply(served, **ids, explanations=explanations)


def _explain_reference(model: Model, query: Query, k: int) -> dict[str, Any]:
    index, size = read_number(query, "reference") or 0, len(model.reference.outputs["spectral"])
    if index >= size:
        raise RequestError(ErrorCode.NOT_FOUND, f"the reference sample has only {size:,} rows.")
    # The model keeps only a projection of the row, which is enough to find its neighbours.
    neighbors = model._explainer.reference_neighbors(index, k)
    return {"novelty": None, "novel": None, "neighbors": neighbors, "columns": []}


def _row_in(window: Observations, number: int | None) -> Matrix:
    found = window[np.flatnonzero(window.numbers == number)]
    if not len(found):
        raise RequestError(ErrorCode.NOT_FOUND, f"row {number} is not in the monitor's window.")
    if found.rows is None:
        message = "the monitor does not keep rows this wide: POST the row to explain it."
        raise RequestError(ErrorCode.NOT_FOUND, message)
    return found.rows


def _in_range(window: Observations, query: Query) -> Observations:
    """Select the rows from `start_row` up to, but not including, `end_row`."""
    start, end = (read_number(query, name) for name in _RANGE)
    first, last = (None if n is None else window.numbers.searchsorted(n) for n in (start, end))
    return window[first:last]


def _column_traces(
    model: Model, rows: Matrix | None, columns: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Replace each column's `value` and `expected` with one entry per row."""
    if rows is None or not columns:
        return []
    indices, step = [column["index"] for column in columns], max(1, _MAX_CELLS // rows.shape[1])
    chunks = (dense_float32(rows[start : start + step]) for start in range(0, rows.shape[0], step))
    pairs = [(chunk[:, indices], model._explainer.expected(chunk)[:, indices]) for chunk in chunks]
    values, expected = (np.concatenate(parts).T for parts in zip(*pairs, strict=True))
    return [
        column | {"value": serializable(seen), "expected": serializable(estimate)}
        for column, seen, estimate in zip(columns, values, expected, strict=True)
    ]


def _reply(served: ServedModel, **fields: Any) -> Response:
    return json_response({"model": served.name, "version": served.version, **fields})


ROUTES = [
    Route("/v1/models/{name}/explain", explain_rows, methods=["POST"]),
    Route("/v1/models/{name}/explain", explain_point),
    Route("/v1/models/{name}/traces", traces),
    Route("/v1/models/{name}/rows", window_rows),
]
