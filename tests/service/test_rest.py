import csv
import io
import json
import shutil

import numpy as np
import pyarrow as pa
import pytest

from tests.service.tiny_models import COLUMNS, EVERY_OUTPUT, assert_answers, expected, some_rows

EMBED = "/v1/models/rooms/embed"
NPY, ARROW = "application/x-npy", "application/vnd.apache.arrow.stream"


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def send(server, content, given, wanted="*/*", url=EMBED, **query):
    headers = {"Content-Type": given, "Accept": wanted}
    return server.http.post(url, content=content, headers=headers, params=query)


@pytest.mark.parametrize("count", [1, 17, 9000])
def test_rows_get_every_output_from_the_newest_version(server, count):
    rows = some_rows(count)
    reply = server.embed("rooms", rows).json()
    assert (reply["model"], reply["version"], reply["fiedler_value"]) == ("rooms", 2, 0.1)
    assert_answers(reply, rows)


def test_the_served_example_model_matches_the_local_one(server, own, example_model, digits):
    rows, name = digits[0][:300], f"{own.name}-digits"
    shutil.copytree(example_model.folder, own.with_name(name) / "1")
    batch, alone = (server.embed(name, part).json() for part in (rows, rows[7:8]))
    for name, values in example_model.embed(rows).items():
        np.testing.assert_array_equal(np.array(batch[name], values.dtype), values)
    width = np.ptp(batch["map"], axis=0).max()
    np.testing.assert_allclose(alone["map"][0], batch["map"][7], atol=1e-4 * width)


def test_outputs_t_and_ids_are_honoured(server):
    rows = some_rows(2)
    reply = server.embed("rooms", rows, outputs=["diffusion"], t=4, ids=["=1+1", 7]).json()
    assert_answers(reply, rows, ["diffusion"], t=4)
    assert reply["ids"] == ["=1+1", 7]


def test_the_body_overrides_the_query(server):
    rows = some_rows(2)
    reply = server.embed("rooms", rows, {"outputs": "diffusion,novel", "t": 9}, t=0).json()
    assert_answers(reply, rows, ["diffusion", "novel"], t=0)


def test_a_version_can_be_pinned(server):
    rows = some_rows(2)
    reply = server.embed("rooms", rows, {"version": 1})
    assert reply.headers["Eigenmap-Model-Version"] == "1"
    assert_answers(reply.json(), rows, shift=100)


def test_records_are_matched_by_name(server):
    record = {"light": 3, "note": 'a "[quoted], {text}\\', "heat": 1, "damp": 2}
    assert_answers(server.embed("rooms", [record] * 5000).json(), [[1, 2, 3]] * 5000)


def test_a_model_that_fills_takes_null_and_pythons_nan(server):
    assert_answers(server.embed("filling", [[1, None, 3]]).json(), [[1, 0, 3]])
    body = json.dumps({"rows": [[1, float("nan"), 3]], "ids": ["NaN"]})
    reply = server.http.post("/v1/models/filling/embed", content=body).json()
    assert_answers(reply, [[1, 0, 3]])
    assert reply["ids"] == ["NaN"]


def test_any_outputs_that_a_model_declares_are_served(server):
    rows = some_rows(40)
    assert_answers(server.embed("staged", rows).json(), rows, EVERY_OUTPUT)
    bare = ["spectral", "fiedler", "novelty", "novel"]
    assert_answers(server.embed("bare", rows).json(), rows, bare)


def test_no_rows_get_empty_outputs(server):
    reply = server.embed("staged", []).json()
    assert [reply[name] for name in EVERY_OUTPUT] == [[]] * len(EVERY_OUTPUT)


@pytest.mark.parametrize("content_type", ["application/x-www-form-urlencoded", "text/plain"])
def test_json_is_read_as_curl_and_powershell_send_it(server, content_type):
    reply = send(server, b'\xef\xbb\xbf {"rows": [ [1, 2.0, 3e0] ]}\r\n', content_type)
    assert_answers(reply.json(), [[1, 2, 3]])


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "<f2", "<i8", "u1", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_real_type_and_order(server, dtype, order):
    rows = np.abs(some_rows(50)).astype(dtype, order=order)
    reply = send(server, as_npy(rows), NPY, NPY, outputs="diffusion", t=3)
    assert_answers({"diffusion": np.load(io.BytesIO(reply.content))}, rows, ["diffusion"], t=3)


def test_text_comes_back_as_npy_without_a_pickle(server):
    rows = some_rows(40)
    reply = send(server, as_npy(rows), NPY, NPY, "/v1/models/staged/embed", outputs="label")
    assert_answers({"label": np.load(io.BytesIO(reply.content))}, rows, ["label"])


def test_csv_in_and_out(server):
    body = "room,light,kind,heat,damp\nhall,3,a,1,2\nattic,6,b,4,5\n"
    reply = send(server, body, "text/csv", "text/csv", id="room", label="kind", outputs="map")
    assert reply.headers["Content-Type"] == "text/csv; charset=utf-8"
    header, *lines = csv.reader(io.StringIO(reply.text))
    assert header[1:] == ["map_1", "map_2"]
    assert [line[0] for line in lines] == ["hall", "attic"]
    places = [[float(cell) for cell in line[1:]] for line in lines]
    assert_answers({"map": places}, [[1, 2, 3], [4, 5, 6]], ["map"])


def test_arrow_in_and_out(server):
    rows = some_rows(30)
    table = pa.table({"key": range(30), **dict(zip(COLUMNS, rows.T, strict=True))})
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write(table)
    reply = send(server, sink.getvalue(), ARROW, ARROW, outputs="novelty")
    found = pa.ipc.open_stream(reply.content).read_all()["novelty"]
    np.testing.assert_allclose(found, expected(rows)["novelty"], rtol=1e-5)
    as_json = send(server, sink.getvalue(), ARROW, id="key").json()
    assert [str(key) for key in as_json["ids"]] == [str(key) for key in range(30)]


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("text/html,application/xhtml+xml,*/*;q=0.8", "application/json"),
        ("application/json;q=0.5, text/csv", "text/csv"),
        ("*/*, text/csv", "text/csv"),
        ("TEXT/*", "text/csv"),
        ("application/json;q=0, application/x-npy;q=0.1", NPY),
    ],
)
def test_accept_chooses_the_reply(server, accept, chosen):
    reply = send(server, '{"rows": [[1, 2, 3]]}', "application/json", accept, outputs="map")
    assert reply.headers["Content-Type"].startswith(chosen)


def test_models_are_described(server):
    listed = server.http.get("/v1/models").json()["models"]
    listed = [model for model in listed if not model["name"].startswith("own")]
    assert [model["name"] for model in listed] == ["bare", "filling", "rooms", "staged"]
    rooms = server.http.get("/v1/models/rooms").json()
    assert rooms == listed[2]
    assert (rooms["version"], rooms["versions"], rooms["columns"]) == (2, [1, 2], COLUMNS)
    assert (rooms["eigenvalues"], rooms["fiedler_value"]) == ([0.1, 0.25], 0.1)
    assert rooms["provider"].endswith("ExecutionProvider")
    assert server.http.get("/v1/models/rooms?version=1").json()["version"] == 1
