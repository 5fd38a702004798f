"""A fitted model of a series, with ids and texts: explanations, traces, clusters and lags."""

import io
import json
import shutil
import weakref

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import schemathesis
import tritonclient.grpc

from eigenmap import InputError, load
from eigenmap.client import connect
from eigenmap.monitor import Monitor
from eigenmap_service.batch import Batch, RequestOptions, ServedModel
from eigenmap_service.monitor.redis_feed import FeedEntry, FeedUpdate
from eigenmap_service.monitor.sampling import Arrivals
from eigenmap_service.monitor.version import MonitoredStream
from eigenmap_service.settings import ServerSettings
from tests.service.test_openapi import CHECKS
from tests.service.test_refusals import refusal
from tests.service.test_rest import ARROW, NPY, send
from tests.service.test_stream import ask, open_stream

COLUMNS = ["inflow", "outflow", "heat", "pressure"]


def readings(count, seed):
    """An autocorrelated series with two operating modes, in which outflow follows inflow."""
    rng, state = np.random.default_rng(seed), np.zeros((count, 3))
    for row in range(1, count):
        state[row] = 0.8 * state[row - 1] + rng.normal(0, 0.6, 3)
    state[:, 1:] += 30 * (np.arange(count)[:, None] // 50 % 2)
    outflow = 2 * state[:, 0] + rng.normal(0, 0.1, count)
    return np.insert(state, 1, outflow, axis=1).astype(np.float32)


def with_leak(count=400, leak=slice(300, 330)):
    rows = readings(count, seed=1)
    rows[leak, 1] -= 4
    return rows


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    from eigenmap_training import NUMAP

    rows, numbers = pd.DataFrame(readings(1000, seed=0), columns=COLUMNS), range(1000)
    fitted = NUMAP(series=True, scale="standard").fit(
        rows, ids=[f"t-{n}" for n in numbers], texts=[f"reading {n}" for n in numbers]
    )
    return load(fitted.save(tmp_path_factory.mktemp("fitted") / "pump"))


@pytest.fixture
def pump(model, own):
    """The name of a copy of the model on `server`, private to this test."""
    shutil.copytree(model.folder, own.with_name(f".{own.name}") / "1")
    folder = own.with_name(f".{own.name}").rename(own.with_name(f"{own.name}-pump"))
    yield folder.name
    shutil.rmtree(folder)


def get(server, name, route, **query):
    return server.http.get(f"/v1/models/{name}{route}", params=query)


def test_posted_rows_get_the_local_explanations_and_stay_out_of_the_monitor(server, pump, model):
    rows, url = with_leak()[298:302], f"/v1/models/{pump}/explain"
    reply = server.http.post(url, json={"rows": rows.tolist(), "k": 2, "ids": list("abcd")}).json()
    wanted = model.explain(rows, k=2)
    assert reply == {"model": pump, "version": 1, "ids": list("abcd"), "explanations": wanted}
    assert {column["name"] for column in wanted[-1]["columns"]} == {"inflow", "outflow"}
    table = pd.DataFrame(rows, columns=COLUMNS).iloc[:, ::-1].to_csv(index=False)
    assert send(server, table, "text/csv", url=url, k=2).json()["explanations"] == wanted
    assert server.drift(pump)["rows"] == server.metric("eigenmap_requests_total", model=pump) == 0
    assert server.metric("eigenmap_explained_rows_total", model=pump) == 8


def test_the_client_splits_a_table_that_is_too_long_to_explain_at_once(server, pump, model):
    rows = readings(1001, seed=2)
    refusal(server.http.post(f"/v1/models/{pump}/explain", json={"rows": rows.tolist()}), 413)
    with connect(server.url, pump) as remote:
        assert remote.explain(rows, k=1) == model.explain(rows[:1000], 1) + model.explain(
            rows[1000:], 1
        )
        assert remote.explain([]) == []
        with pytest.raises(InputError, match="k must be a whole number from 1 to 100"):
            remote.explain(rows[:1], k=101)


def test_rows_in_the_window_and_reference_rows_are_explained_by_number(server, pump, model):
    rows = readings(1200, seed=2)
    server.embed(pump, rows)
    assert get(server, pump, "/explain", row=777).json()["explanations"] == model.explain(
        rows[[777]]
    )
    refusal(get(server, pump, "/explain", row=199), 404, "not in the monitor's window")

    reference = get(server, pump, "/reference").json()
    assert (reference["ids"][7], reference["texts"][7]) == ("t-7", "reading 7")
    (explanation,) = get(server, pump, "/explain", reference=7, k=3).json()["explanations"]
    _, *others = model.explain(readings(1000, seed=0)[[7]], k=4)[0]["neighbors"]
    assert [each["id"] for each in explanation["neighbors"]] == [each["id"] for each in others]
    refusal(get(server, pump, "/explain", reference=1000), 404, "only 1,000 rows")
    refusal(get(server, pump, "/explain"), 400, "either row or reference")
    refusal(get(server, pump, "/explain", row=777, k=0), 400, "k must be")


def test_cluster_is_an_output_of_every_protocol(server, pump, model):
    rows, url = readings(100, seed=2), f"/v1/models/{pump}/embed"
    wanted = model.embed(rows)["cluster"].tolist()
    assert len(set(wanted)) > 1
    assert get(server, pump, "").json()["clusters"] == model.clusters
    assert get(server, pump, "/reference").json()["cluster"] == model.reference.cluster.tolist()
    body = json.dumps({"rows": rows.tolist()})

    def reply_as(media_type, **query):
        return io.BytesIO(send(server, body, "application/json", media_type, url, **query).content)

    tensor = tritonclient.grpc.InferInput("rows", [100, 4], "FP32").set_data_from_numpy(rows)
    with (
        open_stream(server, pump) as stream,
        tritonclient.grpc.InferenceServerClient(server.grpc_address) as triton,
        server.events(pump) as events,
    ):
        found = [
            server.embed(pump, rows).json()["cluster"],
            events.points(100)["cluster"],
            pd.read_csv(reply_as("text/csv")).iloc[:, -1].tolist(),
            pa.ipc.open_stream(reply_as(ARROW)).read_all().columns[-1].to_pylist(),
            np.load(reply_as(NPY, outputs="cluster")).tolist(),
            ask(stream, body)["cluster"],
            triton.infer(pump, [tensor]).as_numpy("cluster").tolist(),
            connect(server.url, pump).embed(rows)["cluster"].tolist(),
            server.http.post("/embed", json={"model": pump, "rows": rows.tolist()}).json()[
                "cluster"
            ],
        ]
    assert found == [wanted] * len(found)
    assert {type(clusters[0]) for clusters in found} == {int}


def test_a_format_1_model_says_to_refit(server):
    refusal(server.http.post("/v1/models/rooms/explain", json={"rows": [[1, 2, 3]]}), 400, "refit")
    description, reference = (get(server, "rooms", route).json() for route in ("", "/reference"))
    assert [description[name] for name in ("explains", "series", "clusters")] == [False, False, []]
    assert reference["ids"] is reference["texts"] is reference["cluster"] is None
    assert get(server, "rooms", "/traces", start_row=0).json()["columns"] == []


def test_a_fault_that_has_ended_is_listed_and_can_be_traced(server, pump, model):
    rows, local = with_leak(), Monitor(model)
    local.update(rows)
    for batch in np.split(rows, 8):
        server.embed(pump, batch)
    alarms = server.drift(pump)["alarms"]
    (alarm,) = (each for each in alarms if 300 <= each["start_row"] < 305)
    assert (alarm["cause"], alarm["end_row"] >= 330) == ("series", True)
    assert [each["start_row"] for each in alarms] == [
        each["start_row"] for each in local.report()["alarms"]
    ]

    span = {"start_row": alarm["start_row"], "end_row": 330}
    traces = get(server, pump, "/traces", k=2, **span).json()
    assert traces["row"] == list(range(400))
    np.testing.assert_allclose(traces["novelty"], model.embed(rows)["novelty"], rtol=1e-3)
    outflow = next(column for column in traces["columns"] if column["name"] == "outflow")
    np.testing.assert_allclose(outflow["value"], rows[:, 1], rtol=1e-6)
    np.testing.assert_allclose(outflow["expected"], readings(400, seed=1)[:, 1], atol=0.6)

    selected = get(server, pump, "/rows", start_row=300, end_row=330).json()
    assert selected["row"] == list(range(300, 330))
    np.testing.assert_array_equal(np.float32(selected["values"]), rows[300:330])


def test_during_an_alarm_the_responses_are_as_the_openapi_document_says(server, pump):
    server.embed(pump, with_leak(leak=slice(370, 400)), texts=["a leak"] * 400)
    schema = schemathesis.openapi.from_dict(server.http.get("/openapi.json").json())
    schema.config.update(base_url=server.url)
    replies = {}
    for route in ("", "/drift", "/reference", "/traces", "/rows", "/explain"):
        query = {"row": 399} if route == "/explain" else {}
        case = schema["/v1/models/{name}" + route]["GET"].Case(
            path_parameters={"name": pump}, query=query
        )
        replies[route] = case.call_and_validate(checks=CHECKS).json()
    assert replies[""]["explains"] is replies[""]["series"] is replies["/drift"]["drifted"] is True
    traced, blamed = ([c["name"] for c in replies[r]["columns"]] for r in ("/traces", "/drift"))
    assert traced == blamed != []


def test_a_replaced_version_is_freed_without_the_garbage_collector(model):
    stream = MonitoredStream(ServedModel("pump", 1, load(model.folder)), ServerSettings(), None, id)
    stream.prepare()
    loaded = weakref.ref(stream.served.model)
    del stream
    assert loaded() is None


@pytest.mark.parametrize(
    ("workers", "arrived", "writers", "lagged"),
    [(1, 10, "aa", True), (1, 50, "aa", False), (2, 10, "aa", False), (1, 10, "aba", False)],
    ids=["every row", "sampled", "two workers", "two replicas"],
)
def test_lags_are_used_only_for_one_workers_unsampled_rows(
    model, workers, arrived, writers, lagged
):
    stream = MonitoredStream(
        ServedModel("pump", 1, model), ServerSettings(workers=workers), None, id
    )
    stream.prepare()
    sources, add = [], stream.monitor._add
    stream.monitor._add = lambda rows, *more, **options: (
        sources.append(rows.source),
        add(rows, *more, **options),
    )
    for writer in writers:
        batch = Batch(readings(arrived, seed=3), RequestOptions())
        (points,) = stream.embed(Arrivals([(0.0, batch)], arrived, allowance=10))
        stream.add(FeedUpdate([FeedEntry((0, 0), points, writer)]))
    assert (sources[-1] is not None) == lagged
