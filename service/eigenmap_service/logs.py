"""Logging to stderr, as text or JSON. Records carry a request's id but never its content."""

import logging
import random
import re
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

from eigenmap_service.settings import ServerSettings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_SAFE_ID = re.compile(r"[\w.:/=+-]{1,128}", re.ASCII)


def begin_request(offered_id: str | None) -> str:
    """Set this task's request id: the client's if it is safe to log, otherwise a random one."""
    chosen = offered_id if offered_id and _SAFE_ID.fullmatch(offered_id) else None
    request_id.set(chosen := chosen or random.randbytes(8).hex())
    return chosen


def configure(settings: ServerSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_FieldFormatter(as_json=settings.log_format == "json"))
    # Libraries stay at WARNING, because some of them log message payloads at lower levels.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for name in ("eigenmap", "eigenmap_service"):
        logging.getLogger(name).setLevel(settings.log_level.upper())


class _FieldFormatter(logging.Formatter):
    """Writes a record's `extra={"fields": {...}}` as JSON members or as key=value pairs."""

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
    """Format the stack and the type. The message is omitted, because it may quote a row."""
    return "".join(traceback.format_tb(error.__traceback__)) + type(error).__qualname__
