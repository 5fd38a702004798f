import http.client
import itertools
import shutil
import socket
import time
from unittest.mock import Mock

import numpy as np

from eigenmap_service.batch import Batch, RequestOptions
from eigenmap_service.monitor import sampling
from tests.service.running import PATIENCE, EventReader
from tests.service.tiny_models import (
    EVERY_OUTPUT,
    USUAL_OUTPUTS,
    assert_answers,
    publish_tiny,
    some_rows,
)

SENT = [name for name in USUAL_OUTPUTS if name != "diffusion"]


def test_points_carry_every_output_whatever_the_request_asked_for(server, own):
    rows, before = some_rows(3), time.time()
    with server.events(own.name) as events:
        assert events.next("model") == {"model": own.name, "version": 1}
        tags = {"ids": ["<img onerror=x>", 2, "é\n\ndata: {}"], "labels": ["=1+1", None, 0.5]}
        server.embed(own.name, rows, outputs=["fiedler"], **tags)
        points = events.next("points")
    assert_answers(points, rows, SENT)
    assert {name: points[name] for name in tags} == tags
    assert points["arrived"] == len(points["region"]) == 3
    assert all(before - 0.001 <= moment <= time.time() for moment in points["time"])


def test_points_carry_whichever_outputs_a_model_has(server, own):
    rows = some_rows(40)
    for outputs in (EVERY_OUTPUT, ["spectral", "fiedler"]):
        version = publish_tiny(own, outputs=outputs).name
        server.embed(own.name, rows, {"version": version})
        with server.events(own.name) as events:
            assert_answers(events.points(40), rows, set(outputs) - {"diffusion"})


def test_a_request_can_opt_out(server, own):
    with server.events(own.name) as events:
        server.embed(own.name, some_rows(1), ids=["body"], observe=False)
        server.embed(own.name, some_rows(1), {"observe": "false"}, ids=["query"])
        server.embed(own.name, some_rows(1), ids=["seen"])
        assert events.points(1)["ids"] == ["seen"]


def test_a_new_viewer_starts_with_the_window(server, own):
    server.embed(own.name, some_rows(3000), ids=list(range(3000)))
    with server.events(own.name) as events:
        assert events.points(1000)["ids"] == list(range(2000, 3000))
        assert next(e for k, e in events if k == "drift" and e["rows"])["status"] == "steady"


def test_a_viewer_resumes_after_its_last_event_id(server, own):
    server.embed(own.name, some_rows(2), ids=["a", "b"])
    with server.events(own.name) as first:
        first.points(2)
    server.embed(own.name, some_rows(1500), ids=list(range(1500)))
    with server.events(own.name, first.last_id) as second:
        assert second.points(1500)["ids"] == list(range(1500))
    with server.events(own.name, "from elsewhere") as third:
        assert third.next("missed") == {"points": None}


def test_heavy_traffic_is_sampled_in_order_and_counted_in_full(server, own):
    rows = some_rows(30_000)
    with server.events(own.name) as events:
        server.embed(own.name, rows, outputs=["novel"], ids=list(range(len(rows))))
        seen = [events.next("points") for _ in range(10)]
    ids = [number for points in seen for number in points["ids"]]
    assert sum(points["arrived"] for points in seen) == len(rows)
    assert ids == sorted(set(ids))
    assert np.histogram(ids, 3, (0, len(rows)))[0].min() > 3000
    assert_answers(seen[4], rows[seen[4]["ids"]], SENT)


def test_the_sampler_keeps_all_rows_below_the_rate_limit_and_samples_above_it(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(sampling, "time", Mock(monotonic=lambda: next(ticks) / 8))
    waiting = sampling.RowSampler(window=1000)

    def taken_in_the_tenth_second(rate):
        taken = []
        for _ in range(80):
            waiting.add(Batch(np.zeros((rate // 8, 1)), RequestOptions()))
            taken.append(waiting.take(at_least=0).allowance)
        return sum(taken[-8:])

    assert [taken_in_the_tenth_second(rate) for rate in (2400, 80_000, 2400)] == [2400, 1000, 2400]


def test_slow_ticks_under_load_do_not_enlarge_the_sample(monkeypatch):
    ticks = itertools.count(step=4)
    monkeypatch.setattr(sampling, "time", Mock(monotonic=lambda: next(ticks)))
    sampler, allowances = sampling.RowSampler(window=1000), []
    for rows in (50_000, 50_000, 50_000, 0, 50_000):
        if rows:
            sampler.add(Batch(np.zeros((rows, 1)), RequestOptions()))
        allowances.append(getattr(sampler.take(at_least=0), "allowance", None))
    assert allowances == [10_000, 1000, 1000, None, 10_000]
    sampler.add(Batch(np.zeros((5000, 1)), RequestOptions()))
    assert sampler.take(at_least=0, behind=True).allowance == 1000


def test_a_viewer_follows_a_new_version_and_ends_with_the_model(server, own):
    with server.events(own.name) as events:
        assert events.next("model")["version"] == 1
        publish_tiny(own, shift=50)
        assert events.next("model")["version"] == 2
        server.embed(own.name, some_rows(2))
        assert_answers(events.next("points"), some_rows(2), SENT, shift=50)
        shutil.rmtree(own)
        assert "points" not in [kind for kind, _ in events]


def test_a_stalled_viewer_is_told_what_it_missed_and_blocks_no_other(server, own):
    stalled = http.client.HTTPConnection("127.0.0.1", server.port, PATIENCE)
    stalled.sock = socket.socket()
    stalled.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    stalled.sock.settimeout(PATIENCE)
    stalled.sock.connect(("127.0.0.1", server.port))
    stalled.request("GET", f"/v1/models/{own.name}/events")
    reply = stalled.getresponse()
    backlog = EventReader(line.decode().rstrip("\n") for line in reply)
    backlog.next("model")
    rows, tags, published = some_rows(1000).tolist(), ["x" * 250] * 1000, 0
    with server.events(own.name) as attentive:
        while published < 40_000:
            server.embed(own.name, rows, outputs=["novel"], ids=tags, labels=tags)
            # A new viewer makes the monitor take up to a window of rows, regardless of the rate
            # limit.
            server.http.head(f"/v1/models/{own.name}/events")
            published += len(attentive.next("points")["ids"])
    counts = {"points": 0, "missed": 0}
    for kind, data in backlog:
        if kind in counts:
            counts[kind] += data["points"] if kind == "missed" else len(data["ids"])
        if sum(counts.values()) >= published:
            break
    stalled.close()
    assert counts["missed"] > 0
    assert sum(counts.values()) == published


def test_the_reference_route_returns_the_training_sample(server):
    reference = server.http.get("/v1/models/rooms/reference").json()
    rows = some_rows(2000, seed=99)
    assert_answers(reference, rows, ["map", "spectral"])
    assert reference["labels"] == np.where(rows[:, 1] > 0, "wet", "dry").tolist()
    assert len(reference["region"]) == len(rows)
    assert "map" not in server.http.get("/v1/models/bare/reference").json()
