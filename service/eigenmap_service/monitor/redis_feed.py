"""Share each model version's rows and alarm between workers and replicas, through Redis.

Every worker appends its points to a stream and reads all of them back, so all monitors get the same
rows in the same order. A hash beside the stream holds the count of rows and the alarm's state.
"""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from eigenmap.folder import GRAPH_FILE
from eigenmap.monitor import Observations
from eigenmap_service import metrics
from eigenmap_service.batch import ServedModel
from eigenmap_service.monitor.history import Stamp
from eigenmap_service.monitor.points import Points

T = TypeVar("T")

WORKER = secrets.token_hex(8)
"""This process's name in the feed."""

_TIMEOUT_SECONDS = 1
# The pause after a failure, because each attempt can block the monitor for the whole timeout.
_RETRY_SECONDS = 2
# The keys of a version expire this long after its last row.
_EXPIRY_SECONDS = 24 * 3600
# These options change the shape of XREAD's reply, so they override the URL's.
_REPLY_FORM = {"protocol": 2, "decode_responses": False}

# Number the rows and append them atomically. The writer's own count is a lower bound, so that the
# numbers continue after Redis has lost its data.
_APPEND = """
local first = math.max(tonumber(redis.call('HGET', KEYS[2], 'rows') or 0), tonumber(ARGV[1]))
redis.call('HSET', KEYS[2], 'rows', first + ARGV[2])
redis.call('XADD', KEYS[1], '*', 'first_row', first, unpack(ARGV, 3))
"""
# Accept a change of the alarm only if it reverses the stored one, at a later row. Of the workers
# that detect the same change, exactly one then succeeds, even if some are behind in the stream.
_CLAIM = """
local stored = redis.call('HMGET', KEYS[1], 'drifted', 'changed_at')
if stored[1] == ARGV[1] or (stored[2] and tonumber(stored[2]) >= tonumber(ARGV[2])) then
    return 0
end
redis.call('HSET', KEYS[1], 'drifted', ARGV[1], 'changed_at', ARGV[2], 'state', ARGV[3])
redis.call('EXPIRE', KEYS[1], ARGV[4])
return 1
"""

_log = logging.getLogger(__name__)


@dataclass
class StreamCursor:
    """One worker's position in one stream."""

    name: str
    read_up_to: bytes = b"0-0"
    next_row: int = 0
    trim_before: Stamp | None = None

    @classmethod
    def of(cls, served: ServedModel) -> "StreamCursor":
        """The checksum distinguishes two models that have had the same name and version."""
        checksum = served.model.manifest.checksums[GRAPH_FILE][:12]
        return cls(f"{served.name}:{served.version}:{checksum}")

    @property
    def stream_key(self) -> str:
        return f"eigenmap:{self.name}"

    @property
    def state_key(self) -> str:
        return f"eigenmap-state:{self.name}"


@dataclass(frozen=True)
class FeedEntry:
    """Points in stream order. A `first_row` of None continues the reader's own count."""

    stamp: Stamp
    points: Points
    worker: str = WORKER
    first_row: int | None = None


@dataclass(frozen=True)
class FeedUpdate:
    """The unread entries of a stream, and the monitor's state at the last change of the alarm."""

    entries: list[FeedEntry] = field(default_factory=list)
    state: bytes | None = None


@dataclass(frozen=True)
class AlarmChange:
    drifted: bool
    row: int
    state: bytes


class RedisFeed:
    """Blocking, and for one thread. Every method returns None while Redis is unavailable."""

    def __init__(self, url: str) -> None:
        timeouts = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        options = {**timeouts, "retry": Retry(NoBackoff(), 0), **parse_url(url), **_REPLY_FORM}
        self._redis: Any = redis.Redis.from_pool(redis.ConnectionPool(**options))
        self._retry_at = 0.0
        self.connected: bool | None = None

    def exchange(
        self, outgoing: Sequence[tuple[StreamCursor, Sequence[Points]]]
    ) -> list[FeedUpdate] | None:
        """Append the points to each stream, and return each stream's update."""
        return self._attempt(lambda: self._append_and_read(outgoing))

    def claim(self, cursor: StreamCursor, change: AlarmChange) -> bool | None:
        """Store `change`, and return whether this worker was the first to do so."""
        arguments = (int(change.drifted), change.row, change.state, _EXPIRY_SECONDS)
        return self._attempt(lambda: self._redis.eval(_CLAIM, 1, cursor.state_key, *arguments) == 1)

    def close(self) -> None:
        self._redis.close()

    def _append_and_read(
        self, outgoing: Sequence[tuple[StreamCursor, Sequence[Points]]]
    ) -> list[FeedUpdate]:
        pipeline, cursors = self._redis.pipeline(transaction=False), [c for c, _ in outgoing]
        for cursor, own in outgoing:
            if own:
                _append(pipeline, cursor, own)
        # The states are read first, so that none is ahead of the rows that come with it.
        for cursor in cursors:
            pipeline.hget(cursor.state_key, "state")
        pipeline.xread({cursor.stream_key: cursor.read_up_to for cursor in cursors})
        *states, streams = pipeline.execute()[-len(cursors) - 1 :]
        unread, updates = {key.decode(): entries for key, entries in streams}, []
        for cursor, state in zip(cursors, states, strict=True):
            if entries := unread.get(cursor.stream_key, []):
                cursor.read_up_to = entries[-1][0]
            updates.append(FeedUpdate(_decode(entries), state))
        return updates

    def _attempt(self, commands: Callable[[], T]) -> T | None:
        if time.monotonic() < self._retry_at:
            return None
        try:
            result = commands()
        except (redis.RedisError, OSError) as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            self._set_status(error)
            return None
        self._set_status(None)
        return result

    def _set_status(self, error: Exception | None) -> None:
        if self.connected is (error is None):
            return
        self.connected = error is None
        metrics.REDIS_DOWN.set(not self.connected)
        if self.connected:
            _log.info("Sharing the monitor through Redis")
        else:
            # A pipeline's error quotes the failed command, with its rows, before the cause.
            cause = str(error).rpartition("caused error: ")[2]
            _log.error("Cannot use Redis, so the monitor sees this process alone: %s", cause)


def _append(pipeline: Any, cursor: StreamCursor, own: Sequence[Points]) -> None:
    keys = (cursor.stream_key, cursor.state_key)
    for points in own:
        fields = ("worker", WORKER, "event", points.event, "rows", points.observations.to_bytes())
        pipeline.eval(_APPEND, 2, *keys, cursor.next_row, len(points.observations), *fields)
    for key in keys:
        pipeline.expire(key, _EXPIRY_SECONDS)
    # MAXLEN would count entries, which hold anything from one point to a thousand.
    if stamp := cursor.trim_before:
        pipeline.xtrim(cursor.stream_key, minid=f"{stamp[0]}-{stamp[1]}", approximate=False)


def _decode(entries: Sequence[tuple[bytes, dict[bytes, bytes]]]) -> list[FeedEntry]:
    decoded = []
    for entry_id, fields in entries:
        milliseconds, sequence = map(int, entry_id.split(b"-"))
        with suppress(KeyError, msgspec.DecodeError):  # written by another release
            points = Points(fields[b"event"], Observations.from_bytes(fields[b"rows"]))
            worker, first_row = fields[b"worker"].decode(), int(fields[b"first_row"])
            decoded.append(FeedEntry((milliseconds, sequence), points, worker, first_row))
    return decoded
