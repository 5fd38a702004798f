"""Two servers and a real Redis."""

import math
import subprocess
from contextlib import closing, suppress

import pytest
import redis

from eigenmap import load
from eigenmap.errors import InputError
from eigenmap_service.batch import Batch, RequestOptions, ServedModel
from eigenmap_service.monitor.redis_feed import (
    AlarmChange,
    FeedEntry,
    FeedUpdate,
    RedisFeed,
    StreamCursor,
)
from eigenmap_service.monitor.sampling import Arrivals
from eigenmap_service.monitor.version import MonitoredStream
from eigenmap_service.settings import ServerSettings
from tests.programs import require_program
from tests.service.mock_server import MockServer
from tests.service.running import Server, eventually, free_port
from tests.service.tiny_models import crowded_rows, publish_tiny, some_rows

PASSWORD = "not-for-the-log"


class Redis:
    def __init__(self, folder):
        self._port, self._folder = free_port(), folder
        self.url = f"redis://:{PASSWORD}@127.0.0.1:{self._port}"
        self.client = redis.Redis.from_url(self.url)

    def start(self):
        options = {"port": self._port, "bind": "127.0.0.1", "requirepass": PASSWORD, "save": ""}
        command = [require_program("redis-server")]
        command += [str(word) for name, value in options.items() for word in (f"--{name}", value)]
        self._process = subprocess.Popen(command, cwd=self._folder, stdout=subprocess.DEVNULL)
        eventually(self._answers)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = Redis(tmp_path_factory.mktemp("redis"))
    store.start()
    yield store
    store.kill()


@pytest.fixture(scope="module")
def hook():
    with MockServer() as mock:
        yield mock


@pytest.fixture(scope="module")
def replicas(store, hook, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name in ("shared", "resumed", "trimmed", "alarmed", "outage"):
        publish_tiny(folder / name)
    settings = {"redis_url": store.url, "webhook_url": hook.url}
    with Server(folder, **settings) as left, Server(folder, **settings) as right:
        yield left, right


def test_replicas_share_one_feed_and_one_window(replicas):
    left, right = replicas
    with left.events("shared") as events:
        left.embed("shared", some_rows(300, seed=1), ids=list(range(300)))
        right.embed("shared", some_rows(400, seed=2), ids=list(range(300, 700)))
        points = events.points(700)
    with right.events("shared") as events:
        assert events.points(700) == points
    assert sorted(points["ids"]) == points["row"] == list(range(700))
    report = left.drift("shared")
    assert (report["rows"], report["shared"]) == (700, True)
    assert right.drift("shared") == report


def test_a_viewer_resumes_on_another_replica(replicas):
    left, right = replicas
    left.embed("resumed", some_rows(1), ids=["before"])
    with left.events("resumed") as first:
        first.points(1)
    left.embed("resumed", some_rows(1), ids=["after"])
    with right.events("resumed", first.last_id) as second:
        kind, data = next((k, data) for k, data in second if k in ("missed", "points"))
    assert (kind, data["ids"]) == ("points", ["after"])


def test_a_stream_is_bounded_and_expires(replicas, store):
    left, rows = replicas[0], some_rows(1000).tolist()

    def oldest_after_more_rows():
        left.embed("trimmed", rows, outputs=["novel"])
        # A new viewer makes the monitor take up to a window of rows, regardless of the rate limit.
        left.http.head("/v1/models/trimmed/events")
        (key,) = store.client.keys("eigenmap:trimmed:1:*")
        return key, store.client.xrange(key, count=1)[0][0]

    key, first = oldest_after_more_rows()
    eventually(lambda: oldest_after_more_rows() != (key, first))
    assert store.client.xlen(key) >= 20
    assert store.client.ttl(key) > 0


def test_replicas_announce_each_change_once_and_a_new_one_inherits_the_alarm(
    replicas, store, hook, serve
):
    def announced():
        return [post["drifted"] for post in hook.posted("alarmed")]

    left, right = replicas
    for number, rows in enumerate([crowded_rows(1000), some_rows(1000), crowded_rows(1000)], 1):
        replicas[number % 2].embed("alarmed", rows)
        eventually(lambda n=number: len(announced()) >= n)
    # The limits are lower from the first test after the one that raised the alarm.
    left.embed("alarmed", crowded_rows(1))
    late = serve(left.models, redis_url=store.url, webhook_url=hook.url)
    servers, report = (left, right, late), left.drift("alarmed")
    assert (report["drifted"], report["new_window"], len(report["alarms"])) == (True, False, 2)
    assert right.drift("alarmed") == late.drift("alarmed") == report

    late.embed("alarmed", some_rows(1000))
    eventually(lambda: not any(server.drift("alarmed")["drifted"] for server in servers))
    eventually(lambda: len(announced()) >= 4)
    counts = [server.metric("eigenmap_alarm_changes_total", model="alarmed") for server in servers]
    assert (announced(), sum(counts)) == ([True, False, True, False], 4)
    assert late.drift("alarmed")["alarms"] == left.drift("alarmed")["alarms"]


def test_an_alarm_raised_during_an_outage_still_gets_its_recovery(store, tmp_path):
    served, reports = ServedModel("gap", 1, load(publish_tiny(tmp_path))), []
    with closing(RedisFeed(store.url)) as feed:
        stream = MonitoredStream(served, ServerSettings(), feed, reports.append)
        stream.prepare()
        for rows, reachable in zip([crowded_rows, some_rows] * 2, [1, 1, 0, 1], strict=True):
            feed._retry_at = 0 if reachable else math.inf
            (points,) = stream.embed(
                Arrivals([(0, Batch(rows(1000), RequestOptions()))], 1000, 1000)
            )
            updates = feed.exchange([(stream.cursor, [points])])
            stream.add(updates[0] if updates else FeedUpdate([FeedEntry((0, 0), points)]))
        assert [report["drifted"] for report in reports] == [True, False, True, False]
        assert [alarm["end_row"] for alarm in stream.report()["alarms"]] == [1999, 3999]


def test_a_worker_that_lags_cannot_announce_old_changes_again(store):
    changes = [AlarmChange(True, 100, b"\xff on"), AlarmChange(False, 150, b"\xff off")]
    cursor = StreamCursor("lagging")
    # These options of the URL must not change the form of replies.
    with closing(RedisFeed(f"{store.url}?protocol=3&decode_responses=true")) as feed:
        assert [feed.claim(cursor, change) for change in changes * 2] == [True, True, False, False]
        assert feed.claim(cursor, AlarmChange(False, 160, b"")) is False
        assert feed.exchange([(cursor, [])])[0].state == b"\xff off"


@pytest.mark.parametrize("query", ["timeout_ms=5", "ssl_ca_certs=ca.pem", "db=one"])
def test_a_url_that_the_client_cannot_use_is_refused_at_the_start(query, monkeypatch):
    monkeypatch.setenv("EIGENMAP_REDIS_URL", f"redis://:{PASSWORD}@127.0.0.1?{query}")
    with pytest.raises(InputError, match="EIGENMAP_REDIS_URL must be") as refusal:
        ServerSettings.load()
    assert PASSWORD not in str(refusal.value)


def test_during_a_redis_outage_each_replica_monitors_its_own_rows(replicas, store):
    left, right = replicas
    with left.events("outage") as events:
        right.embed("outage", some_rows(1), ids=["before"])
        assert events.points(1)["ids"] == ["before"]
        assert next(e for k, e in events if k == "drift" and e["rows"])["shared"]

        store.kill()
        for server in replicas:
            eventually(lambda s=server: s.metric("eigenmap_redis_down") == 1)
        # The viewer gets a new report even though no row has arrived.
        assert next(e for k, e in events if k == "drift" and not e["shared"])["rows"] == 1
        assert right.embed("outage", some_rows(1), ids=["right alone"]).status_code == 200
        assert left.embed("outage", some_rows(1), ids=["left alone"]).status_code == 200
        assert left.http.get("/readyz").status_code == 200
        assert [(r["rows"], r["shared"]) for r in (s.drift("outage") for s in replicas)] == [
            (2, False)
        ] * 2
        assert events.points(1)["ids"] == ["left alone"]

        store.start()
        for server in replicas:
            eventually(lambda s=server: s.metric("eigenmap_redis_down") == 0)
        right.embed("outage", some_rows(1), ids=["after"])
        after = events.points(1)
        # Redis has lost its count, but the numbers go on.
        assert (after["ids"], after["row"]) == (["after"], [2])
    assert "Cannot use Redis" in left.log
    assert PASSWORD not in left.log
