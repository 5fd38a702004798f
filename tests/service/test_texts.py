"""Ids and texts over every transport."""

import io
import json

import bentoml
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
import tritonclient.grpc
import tritonclient.http

from tests.service.test_refusals import refusal
from tests.service.test_rest import ARROW, send
from tests.service.test_stream import ask, open_stream
from tests.service.tiny_models import COLUMNS

ROWS = [[1, 2, 3], [4, 5, 6]]
IDS, TEXTS = ["id-private", "b"], ['<b>text-private</b>, "gelée"\n😀', "x" * 100_000]
BODY = {"rows": ROWS, "ids": IDS, "texts": TEXTS}


def as_json(server, name):
    server.embed(name, **BODY).raise_for_status()


def as_table(media_type):
    def embed(server, name):
        table = pa.table(
            {"key": IDS, "note": TEXTS} | dict(zip(COLUMNS, np.array(ROWS).T, strict=True))
        )
        sink = io.BytesIO()
        open_writer = pa.ipc.new_stream if media_type == ARROW else pyarrow.csv.CSVWriter
        with open_writer(sink, table.schema) as writer:
            writer.write(table)
        url = f"/v1/models/{name}/embed"
        send(server, sink.getvalue(), media_type, url=url, id="key", text="note").raise_for_status()

    return embed


def over_websocket(server, name):
    with open_stream(server, name) as stream:
        assert ask(stream, BODY)["ids"] == IDS


def as_json_tensors(server, name):
    inputs = [{"name": "rows", "datatype": "FP32", "shape": [2, 3], "data": ROWS}]
    inputs += [
        {"name": n, "datatype": "BYTES", "shape": [2], "data": BODY[n]} for n in ("ids", "texts")
    ]
    server.http.post(f"/v2/models/{name}/infer", json={"inputs": inputs}).raise_for_status()


def with_triton(triton):
    def embed(server, name):
        inputs = [triton.InferInput("rows", [2, 3], "INT64").set_data_from_numpy(np.array(ROWS))]
        for key in ("ids", "texts"):
            values = np.array([text.encode() for text in BODY[key]], object)
            inputs.append(triton.InferInput(key, [2], "BYTES").set_data_from_numpy(values))
        port = server.grpc_port if triton is tritonclient.grpc else server.port
        with triton.InferenceServerClient(f"127.0.0.1:{port}") as client:
            client.infer(name, inputs)

    return embed


def with_bentoml(server, name):
    with bentoml.SyncHTTPClient(server.url) as client:
        client.embed(model=name, **BODY)


TRANSPORTS = {
    "json": as_json,
    "csv": as_table("text/csv"),
    "arrow": as_table(ARROW),
    "websocket": over_websocket,
    "v2 json": as_json_tensors,
    "v2 binary": with_triton(tritonclient.http),
    "grpc": with_triton(tritonclient.grpc),
    "bentoml": with_bentoml,
}


@pytest.mark.parametrize("embed", TRANSPORTS.values(), ids=TRANSPORTS)
def test_texts_reach_the_monitor_unchanged_up_to_their_limit(server, own, embed):
    embed(server, own.name)
    with server.events(own.name) as events:
        points = events.points(2)
    assert (points["ids"], points["texts"]) == (IDS, [TEXTS[0], "x" * 499 + "…"])
    assert "private" not in server.log


def test_invalid_texts_are_refused_and_not_logged(server):
    refusal(server.embed("rooms", ROWS, texts=["text-private"]), 400, "one entry per row")
    refusal(server.embed("rooms", ROWS, texts=["text-private", 2]), 400, "texts holds")
    refusal(server.embed("rooms", ROWS, {"text": "note"}), 400, "CSV or Arrow")
    typed = {"model": "rooms", "rows": ROWS, "texts": [["text-private"], 2]}
    assert server.http.post("/embed", json=typed).status_code == 400
    inputs = [
        {"name": "rows", "datatype": "FP32", "shape": [2, 3], "data": ROWS},
        {"name": "texts", "datatype": "INT64", "shape": [2], "data": [1, 2]},
    ]
    reply = server.http.post("/v2/models/rooms/infer", content=json.dumps({"inputs": inputs}))
    assert "texts must have the datatype BYTES" in reply.json()["error"]
    assert "private" not in server.log
