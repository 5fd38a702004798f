"""Logs on stderr, as text or JSON. They carry the request's id, and never its content."""

import logging
import re
import secrets
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

from eigenmap_service.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_HARMLESS_ID = re.compile(r"[\w.:/=+-]{1,128}", re.ASCII)


def begin_request(offered_id: str | None) -> str:
    """Tag this task's log lines with the caller's id, or a new one if it is unfit for a log."""
    chosen = offered_id if offered_id and _HARMLESS_ID.fullmatch(offered_id) else None
    request_id.set(chosen := chosen or secrets.token_hex(8))
    return chosen


def configure(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json=settings.log_format == "json"))
    # Libraries stay at warnings: below that, some of them log the frames that they carry.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for name in ("eigenmap", "eigenmap_service"):
        logging.getLogger(name).setLevel(settings.log_level.upper())


class _Formatter(logging.Formatter):
    """A record's `extra={"fields": {...}}` become JSON members, or key=value pairs."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        given: dict[str, Any] = {**getattr(record, "fields", {}), "request_id": request_id.get()}
        fields = {name: value for name, value in given.items() if value not in (None, "")}
        trace = _trace(record.exc_info[1]) if record.exc_info and record.exc_info[1] else None
        if self._as_json:
            entry = {"time": time, "level": level, "message": message, "pid": record.process}
            return orjson.dumps(entry | fields | ({"traceback": trace} if trace else {})).decode()
        pairs = "".join(f" {name}={value}" for name, value in fields.items())
        return f"{time} {level:<7} {message}{pairs}" + (f"\n{trace}" if trace else "")


def _trace(error: BaseException) -> str:
    """Where it was raised, and its type. Its message may quote a row, so that is left out."""
    return "".join(traceback.format_tb(error.__traceback__)) + type(error).__qualname__
