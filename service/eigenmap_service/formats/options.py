"""Options that arrive as text: in a URL's query, or as Open Inference Protocol parameters."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from eigenmap.errors import InputError
from eigenmap_service.batch import RequestOptions

# Enough for any t or version. It keeps `int` from parsing a megabyte of digits.
_MAX_DIGITS = 18
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


class Query(dict[str, str]):
    """A URL's query. It is cached between requests, so it must not be modified."""

    @cached_property
    def options(self) -> RequestOptions:
        return read_options(self)


def read_options(parameters: Mapping[str, Any]) -> RequestOptions:
    """Read `outputs` (comma-separated names), `t`, `observe` and `k`. Other keys are ignored."""
    outputs, t = parameters.get("outputs"), parameters.get("t", 1)
    if outputs is not None:
        outputs = [name.strip() for name in str(outputs).split(",") if name.strip()]
    if (observe := _BOOLEANS.get(str(parameters.get("observe", True)).lower())) is None:
        raise InputError(f"observe must be true or false, not {parameters['observe']!r:.40}.")
    k = _whole_number("k", parameters.get("k", RequestOptions.k), least=1)
    return RequestOptions(outputs, _whole_number("t", t, least=0), observe, k)


def read_number(query: Mapping[str, str], name: str) -> int | None:
    return _whole_number(name, query[name], least=0) if name in query else None


def read_version(text: str | None) -> int | None:
    return None if text is None else _whole_number("version", text, least=1)


def _whole_number(name: str, value: Any, least: int) -> int:
    text = str(value)
    if text.isascii() and text.isdecimal() and len(text) <= _MAX_DIGITS and int(text) >= least:
        return int(text)
    raise InputError(f"{name} must be a whole number of {least} or more, not {value!r:.40}.")
