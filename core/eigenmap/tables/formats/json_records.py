"""JSON Lines, read in blocks, and JSON documents, read whole."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.tables.blocks import (
    BLOCK_BYTES,
    Block,
    Locator,
    Source,
    block_rows,
    default_names,
    unique_names,
)
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.formats.text import Text
from eigenmap.tables.limits import JSON_DEPTH

_NOT_BRACKETS = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?|[^][{}"]++')


def is_json(file: InputFile) -> bool:
    """A leading bracket is not enough: a CSV can start with a name like [mg/l] or a vector."""
    start = (text := file.text).start().lstrip()
    if start and text.name.lower().endswith((".json", ".jsonl", ".ndjson")):
        return True
    if start.startswith("[") and start[1:].lstrip()[:1] not in ("", "[", "{"):
        return _parses(next(_nonblank_lines(text)))
    return start.startswith(("{", "["))


def open_json(file: InputFile) -> Source:
    text = replace(file.text, line_limit=None)  # A document is often one long line.
    first, *second = islice(_nonblank_lines(text), 2)
    if second and _parses(first):
        blocks, named = partial(_line_blocks, text), first.lstrip().startswith("{")
        return Source(
            name=text.name, form="JSON Lines", blocks=blocks, named=named, notes=text.notes
        )
    _check_depth(content := "".join(text.lines()), text.name)
    records = _to_records(_decode(content, text.name, 0))
    blocks = partial(_document_blocks, records, text.name)
    named = bool(records) and isinstance(records[0], dict)
    return Source(name=text.name, form="JSON", blocks=blocks, named=named, notes=text.notes)


def _document_blocks(records: list[Any], name: str) -> Iterator[Block]:
    size = block_rows(len(str(records[:1])) // 8)
    for start in range(0, len(records), size):
        chunk = records[start : start + size]
        yield _block(chunk, Locator.of_rows(name, start, len(chunk)))


def _check_depth(content: str, name: str) -> None:
    brackets = np.frombuffer(_NOT_BRACKETS.sub("", content).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    JSON_DEPTH.check(steps.cumsum(dtype=np.int32).max(initial=0), f"{name} is nested too deeply:")


def _nonblank_lines(text: Text) -> Iterator[str]:
    return (line for line in text.lines() if not line.isspace())


def _parses(line: str) -> bool:
    try:
        _decode(line, "", 0)
    except InputError:
        return False
    return True


def _decode(content: str, name: str, offset: int) -> Any:
    try:
        try:
            return msgspec.json.decode(content)
        except msgspec.DecodeError:
            # The json module accepts NaN, which Python writes, and reports the line of an error.
            return json.loads(content.rstrip())
    except json.JSONDecodeError as error:
        message = f"line {offset + error.lineno} of {name} is not valid JSON: {error.msg}."
        raise InputError(message) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} is nested too deeply, or holds too long a number.") from None


def _line_blocks(text: Text) -> Iterator[Block]:
    max_depth = JSON_DEPTH.value
    for lines in text.chunks(BLOCK_BYTES):
        records = []
        for number, line in lines.items():
            if line.count("[") + line.count("{") > max_depth:
                _check_depth(line, text.name)
            records.append(_decode(line, text.name, number - 1))
        yield _block(records, Locator("line {} of " + text.name, np.array(list(lines))))


def _to_records(document: Any) -> list[Any]:
    """Find the rows: a list of rows, a single row, a list under a key, or a pandas layout."""
    if not isinstance(document, dict | list):
        return [document]
    if isinstance(document, list):
        return document if not document or isinstance(document[0], dict | list) else [document]
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        names = [str(name) for name in document["columns"]]
        return [dict(zip(names, row, strict=False)) for row in document["data"]]
    parts = list(document.values())
    tables = [p for p in parts if isinstance(p, list) and p and isinstance(p[0], dict | list)]
    if len(parts) > 1 and all(isinstance(p, list) and len(p) == len(parts[0]) for p in parts):
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if len(tables) == 1:
        return tables[0]
    if parts and all(isinstance(part, dict) for part in parts):
        # By default pandas writes {column: {row: value}}. Take the longer side as the rows.
        if len(parts) > len(parts[0]) and not all(map(str.isdecimal, parts[0])):
            return [{"index": key} | part for key, part in document.items()]
        keys = dict.fromkeys(chain.from_iterable(parts))
        return [
            {"index": key} | {name: part.get(key) for name, part in document.items()}
            for key in keys
        ]
    return [document]


def _block(records: list[Any], locate: Locator) -> Block:
    first = records[0]
    for row, record in enumerate(records):
        if not isinstance(record, dict | list) or type(record) is not type(first):
            raise InputError(f"{locate(row)} is not a row: an object, or a list, like the others.")
        if isinstance(record, list) and len(record) != len(first):
            raise InputError(
                f"{locate(row)} has {len(record)} values, where others have {len(first)}."
            )
    if isinstance(first, list):
        return Block(
            default_names(len(first)), [_cells(c) for c in zip(*records, strict=True)], locate
        )
    columns = dict(_columns(records, ""))
    return Block(unique_names(list(columns)), list(columns.values()), locate)


def _columns(records: list[dict[str, Any]], prefix: str) -> Iterator[tuple[str, pa.Array]]:
    """Yield (name, column) pairs. Fields of a nested object are named OUTER.INNER."""
    for key in dict.fromkeys(chain.from_iterable(records)):
        values = [record.get(key) for record in records]
        if {dict} <= set(map(type, values)) <= {dict, type(None)}:
            yield from _columns([value or {} for value in values], f"{prefix}{key}.")
        else:
            yield prefix + key, _cells(values)


def _cells(values: Any) -> pa.Array:
    """Build a column. Mixed types become text, so that conversion can name the bad cell."""
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):
        written = (v if v is None or isinstance(v, str) else json.dumps(v) for v in values)
        return pa.array(written, pa.string())
