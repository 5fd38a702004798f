import io
import json
import select
import socket

import grpc
import numpy as np
import pytest
from numpy.lib import format as npy
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.service.running import PATIENCE, Server, eventually
from tests.service.test_rest import EMBED, NPY, as_npy, send
from tests.service.test_stream import ask, open_stream
from tests.service.tiny_models import assert_answers, some_rows

MIB = 2**20
ROW = [1, 2, 3]


@pytest.fixture(scope="module")
def small(tiny_folder):
    with Server(tiny_folder, max_body_mb=1, max_rows=1000) as server:
        yield server


def refusal(reply, status, *words):
    problem = reply.json()
    assert reply.status_code == problem["status"] == status, problem
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert all(word in problem["detail"] for word in words), problem
    return problem


def grpc_refusal(server, rows):
    with pytest.raises(grpc.RpcError) as refused:
        server.infer("rooms", rows)
    return refused.value


def announce(server, size, path=EMBED):
    """Open a request that declares a body of `size` bytes, and send none of the body."""
    connection = socket.create_connection(("127.0.0.1", server.port), PATIENCE)
    headers = f"Host: localhost\r\nContent-Type: application/json\r\nContent-Length: {size}"
    connection.sendall(f"POST {path} HTTP/1.1\r\n{headers}\r\n\r\n".encode())
    return connection


@pytest.mark.parametrize(
    ("body", "cause", "row", "column"),
    [
        ({"rows": [ROW, [1, 2]]}, "has 2 values", 1, None),
        ({"rows": [[1, 2, 3, 4]]}, "the model has 3", 0, None),
        ({"rows": [ROW, [1, "2", 3]]}, "text", 1, "damp"),
        ({"rows": [[1, 2, None]]}, "missing", 0, "light"),
        ({"rows": [[1, float("nan"), 3]]}, "missing", 0, "damp"),
        ({"rows": [[-float("inf"), 2, 3]]}, "infinite", 0, "heat"),
        ({"rows": [[1, 2, 1e300]]}, "too large", 0, "light"),
        ({"rows": [[1, [2], 3]]}, "a list", 0, "damp"),
        ({"rows": [{"heat": 1, "light": 3}]}, "'damp'", 0, "damp"),
        ({"rows": [ROW] * 30_000 + [[1, "x", 3]]}, "row 30000,", 30_000, "damp"),
        ({"rows": ROW}, "single row in a list", 0, None),
        ({"rows": "many"}, "rows must be a list", None, None),
        ({}, "`rows`", None, None),
        ([ROW], "Expected `object`", None, None),
        ({"rows": [ROW], "output": ["map"]}, "unknown field `output`", None, None),
        ({"rows": [ROW], "outputs": ["umap"]}, "unknown output 'umap'", None, None),
        ({"rows": [ROW], "outputs": []}, "outputs is empty", None, None),
        ({"rows": [ROW], "t": -1}, "t must be", None, None),
        ({"rows": [ROW], "t": 1.5}, "$.t", None, None),
        ({"rows": [ROW], "ids": ["a", "b"]}, "one entry per row", None, None),
        ({"rows": [ROW], "labels": []}, "one entry per row", None, None),
        ({"rows": [ROW], "ids": [2**70]}, "ids holds", None, None),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_place(server, body, cause, row, column):
    problem = refusal(server.http.post(EMBED, content=json.dumps(body)), 400, cause)
    assert (problem.get("row"), problem.get("column")) == (row, column)


@pytest.mark.parametrize(
    "body",
    [b"", b'{"rows": [[1, 2, 3]', b"\xff\xfe{\x00", b'{"rows": [{"\xff": 1}]}', as_npy([ROW])],
)
def test_invalid_json_is_refused(server, body):
    refusal(server.http.post(EMBED, content=body), 400)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"t": "-1"}, "t must be"),
        ({"t": "9" * 5000}, "t must be"),
        ({"observe": "perhaps"}, "observe must be"),
        ({"version": "newest"}, "version must be"),
        ({"versoin": "1"}, "unknown parameter 'versoin'"),
        ({"id": "heat"}, "CSV or Arrow"),
    ],
)
def test_a_bad_query_is_refused(server, query, cause):
    refusal(server.embed("rooms", [ROW], query), 400, cause)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (as_npy(np.zeros((2, 4))), "[rows, 3]"),
        (as_npy(np.zeros(3)), "[rows, 3]"),
        (as_npy(np.zeros((2, 3), complex)), "real numbers"),
        (as_npy(np.zeros((2, 3), object)), "real numbers"),
        (as_npy(np.zeros((2, 3)))[:-1], "declares 48 bytes"),
        (as_npy([[1, 2, np.nan]]), "'light' is missing"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff" + b" " * 20_000, "valid header"),
        (b"\x93NUMPY\x01\x00\x00\x20" + b"(" * 8192, "valid header"),
        (b"1,2,3", "not a .npy array"),
    ],
    ids=range(9),
)
def test_a_bad_npy_is_refused(server, body, cause):
    refusal(send(server, body, NPY), 400, cause)


def test_a_bad_csv_cell_is_named(server):
    problem = refusal(send(server, "heat,damp,light\n1,2,3\n4,wet,6\n", "text/csv"), 400)
    assert (problem["row"], problem["column"]) == (1, "damp")


def test_unsupported_formats_are_refused(server):
    body = json.dumps({"rows": [ROW]})
    refusal(send(server, body, "application/xml"), 415, "text/csv")
    refusal(send(server, body, "application/json", "image/png"), 406, "text/csv")
    refusal(send(server, body, "application/json", NPY), 406, "exactly one output")
    refusal(server.http.post(EMBED, content=body, headers={"Content-Encoding": "gzip"}), 415)


def test_unknown_models_versions_and_routes_give_404(server):
    refusal(server.embed("room", [ROW]), 404, "no model 'room'", "'rooms'")
    refusal(server.embed("rooms", [ROW], {"version": 3}), 404, "no version 3")
    refusal(server.http.get("/v1/nothing"), 404, "/docs")
    refusal(server.http.get("/docs/nothing.js"), 404)
    assert refusal(server.http.get(EMBED), 405)["code"] == "method_not_allowed"


@pytest.mark.parametrize("name", ["%2E%2E", "..%2F{0}%2Frooms", "rooms%2F..%2Frooms", "rooms%2F1"])
def test_a_models_name_is_never_a_path(server, name):
    refusal(server.embed(name.format(server.models.name), [ROW]), 404)


def test_a_body_past_the_limit_is_refused_before_it_is_sent(small):
    for path in (EMBED, "/v2/models/rooms/infer", "/embed"):
        with announce(small, 10**12, path) as connection:
            assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_refusals_that_come_before_any_model_are_counted_once(small):
    def assert_counted(transport, code, ask_once):
        before = small.metric("eigenmap_errors_total", transport=transport, code=code)
        ask_once()
        assert small.metric("eigenmap_errors_total", transport=transport, code=code) == before + 1

    def post(body, media_type="application/json"):
        return lambda: send(small, body, media_type, url="/embed")

    assert_counted("bentoml", "unsupported_format", post("1,2,3", "text/csv"))
    assert_counted("bentoml", "too_large", post(" " * (MIB + 1)))
    assert_counted("bentoml", "invalid_input", post('{"model": 1, "rows": []}'))
    assert_counted("bentoml", "invalid_input", post('{"model": "rooms", "rows": [[1]]}'))
    before = small.metric("eigenmap_errors_total", transport="websocket")
    with pytest.raises(InvalidStatus, match="404"):
        open_stream(small, "room")
    assert small.metric("eigenmap_errors_total", transport="websocket") == before + 1


def test_a_message_past_the_limit_is_refused(small):
    error = grpc_refusal(small, some_rows(MIB // 12 + 1))
    assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
    assert str(MIB) in error.details()
    with open_stream(small, "rooms") as stream, pytest.raises(ConnectionClosed, match="1009"):
        ask(stream, " " * (MIB + 1))


def test_a_chunked_body_is_refused_at_the_limit(small):
    chunks = (b" " * 65_536 for _ in range(17))
    refusal(small.http.post(EMBED, content=chunks), 413, "1 MiB")


def test_the_row_limit_holds_in_every_format(small):
    assert_answers(small.embed("rooms", some_rows(1000)).json(), some_rows(1000))
    refusal(small.embed("rooms", [ROW] * 1001), 413, "1,000 rows")
    # The rows are counted before they are parsed: none of these is valid.
    refusal(small.embed("rooms", [[]] * 200_000), 413, "1,000 rows")
    refusal(send(small, "heat,damp,light\n" + "1,2,3\n" * 1001, "text/csv"), 413, "1,000")
    assert "1,000 rows" in grpc_refusal(small, some_rows(1001)).details()
    header = io.BytesIO()
    npy.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": (10**15, 3)}
    )
    refusal(send(small, header.getvalue(), NPY), 413, "1,000 rows")


def test_deep_nesting_is_refused(small):
    nest = "[" * 400_000 + "]" * 400_000
    refusal(small.http.post(EMBED, content=f'{{"rows": {nest}}}'), 400, "nested too deeply")
    for path in ("/embed", "/v2/models/rooms/infer"):
        assert send(small, f'{{"x": {nest}}}', "application/json", url=path).status_code == 400


def test_overload_refuses_batches_but_not_probes_or_single_rows(small):
    uploads = [announce(small, MIB) for _ in range(4)]
    padded = json.dumps({"rows": [ROW]}) + " " * 100_000

    def is_refused():
        with announce(small, 70_000) as probe:
            return select.select([probe], [], [], 0.2)[0]

    try:
        eventually(lambda: small.metric("eigenmap_batches") == 4)
        for upload in uploads:
            upload.sendall(b" " * (MIB - 1))
        # A request that declares its size and sends nothing cannot displace the uploads.
        eventually(is_refused)
        reply = small.http.post(EMBED, content=padded)
        refusal(reply, 429, "retry")
        assert reply.headers["Retry-After"] == "1"
        error = grpc_refusal(small, some_rows(10_000))
        assert error.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert ("grpc-retry-pushback-ms", "1000") in error.trailing_metadata()
        assert small.http.get("/livez").status_code == small.http.get("/readyz").status_code == 200
        assert_answers(small.embed("rooms", [ROW]).json(), [ROW])
    finally:
        for upload in uploads:
            upload.close()
    eventually(lambda: small.metric("eigenmap_batches") == 0)
    assert small.http.post(EMBED, content=padded).status_code == 200
