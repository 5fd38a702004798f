"""One feed for every worker and replica: a Redis stream for each model version.

Each process adds its own points and reads back everyone's, so all hold the same history. While
Redis is away each keeps its own points, and serves on.
"""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import msgspec
import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from eigenmap.folder import GRAPH_FILE
from eigenmap_service import metrics
from eigenmap_service.batch import ServedModel
from eigenmap_service.monitor.history import Stamp
from eigenmap_service.monitor.points import Points

_TIMEOUT_SECONDS = 1
# Between tries at a Redis that is away, each of which may hold the monitor up for a timeout.
_RETRY_SECONDS = 2
# The stream of a version that nobody calls any more goes by itself.
_EXPIRY_SECONDS = 24 * 3600
# These two change the shape of XREAD's reply, so the URL has no say in them.
_REPLY_FORM = {"protocol": 2, "decode_responses": False}

_log = logging.getLogger(__name__)


@dataclass
class StreamCursor:
    """One process's place in one stream."""

    key: str
    read_up_to: bytes = b"0-0"
    trim_before: Stamp | None = None

    @classmethod
    def of(cls, served: ServedModel) -> "StreamCursor":
        """The checksum keeps apart two models that have had the same name and number."""
        checksum = served.model.manifest.checksums[GRAPH_FILE][:12]
        return cls(f"eigenmap:{served.name}:{served.version}:{checksum}")


class RedisFeed:
    """Blocking, and for one thread."""

    def __init__(self, url: str) -> None:
        timeouts = {"socket_timeout": _TIMEOUT_SECONDS, "socket_connect_timeout": _TIMEOUT_SECONDS}
        options = {**timeouts, "retry": Retry(NoBackoff(), 0), **parse_url(url), **_REPLY_FORM}
        self._redis = redis.Redis.from_pool(redis.ConnectionPool(**options))
        self._retry_at = 0.0
        self.connected: bool | None = None

    def exchange(
        self, outgoing: Sequence[tuple[StreamCursor, Sequence[Points]]]
    ) -> Mapping[str, list[tuple[Stamp, Points]]] | None:
        """Add to each stream, and return what is new in each by its key; None without Redis."""
        if time.monotonic() < self._retry_at:
            return None
        try:
            news = self._add_and_read(outgoing)
        except (redis.RedisError, OSError) as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            self._note(error)
            return None
        self._note(None)
        for stream, _ in outgoing:
            if entries := news.get(stream.key):
                stream.read_up_to = entries[-1][0]
        return {key: _decoded(entries) for key, entries in news.items()}

    def close(self) -> None:
        self._redis.close()

    def _add_and_read(
        self, outgoing: Sequence[tuple[StreamCursor, Sequence[Points]]]
    ) -> dict[str, Any]:
        pipeline = self._redis.pipeline(transaction=False)
        for stream, own in outgoing:
            for points in own:
                pipeline.xadd(stream.key, {"points": msgspec.msgpack.encode(points)})
            if own:
                pipeline.expire(stream.key, _EXPIRY_SECONDS)
            # By age, not MAXLEN: that counts entries, which hold from one point to a thousand.
            if own and (stamp := stream.trim_before):
                pipeline.xtrim(stream.key, minid=f"{stamp[0]}-{stamp[1]}", approximate=False)
        pipeline.xread({stream.key: stream.read_up_to for stream, _ in outgoing})
        return {key.decode(): entries for key, entries in pipeline.execute()[-1]}

    def _note(self, error: Exception | None) -> None:
        if self.connected is (error is None):
            return
        self.connected = error is None
        metrics.REDIS_DOWN.set(not self.connected)
        if self.connected:
            _log.info("Sharing the monitor through Redis")
        else:
            # A pipeline's error quotes the command that failed, points and all, before its cause.
            cause = str(error).rpartition("caused error: ")[2]
            _log.error("Cannot use Redis, so the monitor sees this process alone: %s", cause)


def _decoded(entries: Sequence[tuple[bytes, dict[bytes, bytes]]]) -> list[tuple[Stamp, Points]]:
    decoded = []
    for entry_id, fields in entries:
        milliseconds, sequence = map(int, entry_id.split(b"-"))
        with suppress(KeyError, msgspec.DecodeError):  # not written by this release
            points = msgspec.msgpack.decode(fields[b"points"], type=Points)
            decoded.append(((milliseconds, sequence), points))
    return decoded
