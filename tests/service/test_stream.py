import json

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.service.running import PATIENCE, eventually
from tests.service.test_rest import as_npy
from tests.service.tiny_models import assert_answers, publish_tiny, some_rows


def open_stream(server, model, query="", **options):
    url = f"{server.ws_url}/v1/models/{model}/stream{query}"
    return connect(url, open_timeout=PATIENCE, max_size=None, proxy=None, **options)


def ask(stream, body):
    stream.send(body if isinstance(body, str | bytes) else json.dumps(body))
    return json.loads(stream.recv(PATIENCE))


def test_replies_keep_the_order_of_requests_of_different_sizes(server):
    batches = [some_rows(count, count) for count in (6000, 1, 300, 2, 0, 17)]
    with open_stream(server, "rooms", "?outputs=diffusion&t=3") as stream:
        for rows in batches:
            stream.send(json.dumps({"rows": rows.tolist()}))
        for rows in batches:
            reply = json.loads(stream.recv(PATIENCE))
            assert len(reply["diffusion"]) == len(rows)
            if len(rows):
                assert_answers(reply, rows, ["diffusion"], t=3)


def test_a_binary_message_is_an_npy_array(server):
    with open_stream(server, "rooms") as stream:
        assert_answers(ask(stream, as_npy(some_rows(5))), some_rows(5))


def test_a_bad_message_gets_its_problem_and_the_stream_stays_open(server):
    with open_stream(server, "rooms") as stream:
        ragged = ask(stream, {"rows": [[1, 2, 3], [1]]})
        assert (ragged["status"], ragged["row"]) == (400, 1)
        for bad in ("", "{", b"\xff", {"rows": [[1, 2, 3]], "t": -1}, {"rows": [[1, None, 3]]}):
            assert ask(stream, bad)["code"] == "invalid_input"
        assert_answers(ask(stream, {"rows": [[1, 2, 3]]}), [[1, 2, 3]])


@pytest.mark.parametrize(("model", "query", "status"), [("none", "", 404), ("rooms", "?t=x", 400)])
def test_a_bad_model_or_query_is_refused_in_the_handshake(server, model, query, status):
    with pytest.raises(InvalidStatus) as refusal:
        open_stream(server, model, query)
    assert refusal.value.response.status_code == status


def test_a_stream_follows_new_versions_and_feeds_the_monitor(server, own):
    with open_stream(server, own.name) as stream:
        assert ask(stream, {"rows": [[1, 2, 3]]})["version"] == 1
        assert server.drift(own.name)["rows"] == 1
        publish_tiny(own)
        eventually(lambda: ask(stream, {"rows": []})["version"] == 2)
