"""The Open Inference Protocol, tested with Triton's and KServe's clients."""

import json
import queue
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import grpc
import numpy as np
import pytest
import tritonclient.grpc as triton_grpc
import tritonclient.http as triton_http
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from tritonclient.grpc import service_pb2, service_pb2_grpc
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from eigenmap_service import inference
from tests.service.running import PATIENCE
from tests.service.tiny_models import EVERY_OUTPUT, USUAL_OUTPUTS, assert_answers, some_rows

SERVICE = "inference.GRPCInferenceService"


class Triton:
    def __init__(self, module, address):
        self.module, self.client = module, module.InferenceServerClient(address)

    def inputs(self, **arrays):
        return [
            self.module.InferInput(
                name, list(array.shape), np_to_triton_dtype(array.dtype)
            ).set_data_from_numpy(array)
            for name, array in arrays.items()
        ]

    def infer(self, model, rows, names=None, **options):
        wanted = names and [self.module.InferRequestedOutput(name) for name in names]
        reply = self.client.infer(model, self.inputs(rows=rows), outputs=wanted, **options)
        return results(reply)

    def close(self):
        self.client.close()


def results(reply):
    found = {name: reply.as_numpy(name) for name in EVERY_OUTPUT}
    if found["label"] is not None:
        found["label"] = [text.decode() for text in found["label"]]
    return {name: values for name, values in found.items() if values is not None}


@pytest.fixture(params=["grpc", "http"])
def triton(request, server):
    module, port = {"grpc": (triton_grpc, server.grpc_port), "http": (triton_http, server.port)}[
        request.param
    ]
    with closing(Triton(module, f"127.0.0.1:{port}")) as client:
        yield client


@pytest.fixture
def channel(server):
    with grpc.insecure_channel(server.grpc_address) as opened:
        yield opened


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.float16, np.int64, np.uint8, bool])
def test_rows_of_any_numeric_type_are_embedded(triton, dtype):
    rows = np.abs(some_rows(30)).astype(dtype)
    assert_answers(triton.infer("staged", rows), rows, EVERY_OUTPUT)


def test_outputs_t_and_the_version_are_honoured(triton):
    rows = some_rows(4)
    found = triton.infer(
        "rooms", rows, ["map", "diffusion"], model_version="1", parameters={"t": 5}
    )
    assert_answers(found, rows, ["map", "diffusion"], shift=100, t=5)


def test_a_batch_over_the_default_grpc_limit_is_accepted(triton):
    rows = some_rows(200_000).astype(np.float64)
    found = triton.infer("rooms", rows, ["map"], parameters={"observe": False})
    assert_answers(found, rows, ["map"])


def test_ids_and_labels_reach_the_monitor(triton, server, own):
    tags = {"ids": np.array([7, 8]), "labels": np.array(["é".encode(), b"b"], object)}
    triton.client.infer(own.name, triton.inputs(rows=some_rows(2), **tags))
    with server.events(own.name) as events:
        points = events.points(2)
    assert (points["ids"], points["labels"]) == ([7, 8], ["é", "b"])


def test_the_server_and_its_models_are_described(triton):
    client = triton.client
    as_json = {"as_json": True} if triton.module is triton_grpc else {}
    assert [client.is_server_live(), client.is_server_ready()] == [True, True]
    assert [client.is_model_ready("rooms", v) for v in ("", "1", "3")] == [True, True, False]
    assert client.get_server_metadata(**as_json)["extensions"] == ["binary_tensor_data"]
    model = client.get_model_metadata("staged", **as_json)
    tensors = {t["name"]: (t["datatype"], *map(int, t["shape"])) for t in model["outputs"]}
    assert (tensors["stages"], tensors["label"]) == (("FP32", -1, 2, 2), ("BYTES", -1))
    assert [int(size) for size in model["inputs"][0]["shape"]] == [-1, 3]


@pytest.mark.parametrize(
    ("model", "rows", "options", "cause"),
    [
        ("rooms", np.zeros((2, 4)), {}, "[rows, 3]"),
        ("rooms", np.zeros(3), {}, "[rows, 3]"),
        ("rooms", np.array([[1, np.nan, 3]]), {}, "row 0, column 'damp'"),
        ("rooms", np.array([[b"1", b"2", b"3"]], object), {}, "must hold numbers"),
        ("rooms", np.zeros((1, 3)), {"parameters": {"t": -1}}, "t must be"),
        ("rooms", np.zeros((1, 3)), {"names": ["umap"]}, "unknown output"),
        ("room", np.zeros((1, 3)), {}, "no model 'room'"),
    ],
)
def test_a_refusal_names_its_cause(triton, model, rows, options, cause):
    with pytest.raises(InferenceServerException) as refusal:
        triton.infer(model, rows, **options)
    statuses = ("400", "INVALID_ARGUMENT") if model == "rooms" else ("404", "NOT_FOUND")
    assert refusal.value.status().endswith(statuses)
    assert cause in refusal.value.message()


def test_a_grpc_stream_keeps_the_order_and_stays_open_after_a_bad_request(server):
    replies, batches = queue.Queue(), [some_rows(5000), np.zeros((1, 2)), some_rows(1)]
    with closing(Triton(triton_grpc, server.grpc_address)) as triton:
        triton.client.start_stream(lambda result, error: replies.put(result or error))
        for number, rows in enumerate(batches):
            inputs = triton.inputs(rows=rows)
            triton.client.async_stream_infer("rooms", inputs, request_id=str(number))
        large, bad, small = (replies.get(timeout=PATIENCE) for _ in batches)
    assert_answers(results(large), batches[0])
    assert bad.message().startswith("INVALID_ARGUMENT: rows must have the shape")
    assert small.get_response().id == "2"
    assert_answers(results(small), batches[2])


def test_values_may_be_sent_as_typed_contents(server, channel):
    tensor = {"name": "rows", "datatype": "INT32", "shape": [2, 3]}
    request = service_pb2.ModelInferRequest(
        model_name="rooms", inputs=[tensor | {"contents": {"int_contents": range(6)}}]
    )
    reply = service_pb2_grpc.GRPCInferenceServiceStub(channel).ModelInfer(request)
    rows = [[0, 1, 2], [3, 4, 5]]
    assert_answers(results(triton_grpc.InferResult(reply)), rows)
    for data in (rows, list(range(6))):
        body = {"id": "a", "inputs": [tensor | {"data": data}]}
        reply = server.http.post("/v2/models/rooms/infer", json=body).json()
        found = {out["name"]: np.reshape(out["data"], out["shape"]) for out in reply["outputs"]}
        assert (reply["id"], reply["model_version"]) == ("a", "2")
        assert_answers(found, rows)


@pytest.mark.parametrize("shape", [[3, 3], [1, 3], [10**15, 3], [-2, 3]])
def test_a_shape_that_the_data_does_not_fill_is_refused(server, channel, shape):
    tensor = {"name": "rows", "datatype": "FP32", "shape": shape}
    request = service_pb2.ModelInferRequest(
        model_name="rooms", inputs=[tensor], raw_input_contents=[bytes(24)]
    )
    with pytest.raises(grpc.RpcError) as refusal:
        service_pb2_grpc.GRPCInferenceServiceStub(channel).ModelInfer(request)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    body = {"inputs": [tensor | {"data": [0] * 6}]}
    assert server.http.post("/v2/models/rooms/infer", json=body).status_code in (400, 413)


@pytest.mark.parametrize("query", ["version=1", "observe=false"])
def test_a_query_is_refused_rather_than_ignored(server, query):
    body = {"inputs": [{"name": "rows", "datatype": "FP32", "shape": [1, 3], "data": [1, 2, 3]}]}
    reply = server.http.post(f"/v2/models/rooms/infer?{query}", json=body)
    assert reply.status_code == 400
    assert all(advice in reply.json()["error"] for advice in ("/versions/N", "`parameters`"))


def test_grpc_health_is_served(channel):
    stub = health_pb2_grpc.HealthStub(channel)
    for name in ("", SERVICE):
        reply = stub.Check(health_pb2.HealthCheckRequest(service=name))
        assert reply.status == reply.SERVING


def test_reflection_gives_a_schema_that_agrees_with_tritons(channel):
    database = ProtoReflectionDescriptorDatabase(channel)
    assert SERVICE in database.get_services()
    ours = DescriptorPool(database).FindServiceByName(SERVICE)
    theirs = service_pb2.DESCRIPTOR.services_by_name["GRPCInferenceService"]

    def wire(message):
        return {
            (f.number, f.name, f.type, f.is_repeated): f.message_type and wire(f.message_type)
            for f in message.fields
        }

    assert len(ours.methods) == 7
    for method in ours.methods:
        other = theirs.methods_by_name[method.name]
        assert wire(method.input_type) == wire(other.input_type)
        assert wire(method.output_type) == wire(other.output_type)
        assert method.server_streaming == other.server_streaming


def test_the_compiled_schema_matches_the_proto_file(tmp_path):
    folder, compiled = Path(inference.__file__).parent, tmp_path / "compiled"
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"--descriptor_set_out={compiled}"]
    subprocess.run([*protoc, "-I.", "inference.proto"], cwd=folder, check=True)
    assert compiled.read_bytes() == (folder / "inference.binpb").read_bytes()


def test_the_kserve_clients_can_embed(server):
    rows, program = some_rows(3), Path(__file__).with_name("kserve_client.py")
    command = [sys.executable, program, server.url, server.grpc_address, json.dumps(rows.tolist())]
    run = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout.splitlines()[-1])
    assert found["ready"] == [True] * 6
    assert len(found["answers"]) == 4
    for answer in found["answers"]:
        assert_answers(answer, rows, USUAL_OUTPUTS, t=2)
    assert "[rows, 3]" in found["refusal"]
