"""Starting, metrics, stopping and workers."""

import errno
import json
import queue
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import onnxruntime
import psutil
import pytest
from tritonclient.grpc import service_pb2_grpc
from websockets.client import ClientProtocol
from websockets.exceptions import ConnectionClosed
from websockets.uri import parse_uri

from tests.service.running import PATIENCE, Server, eventually, infer_request, refused_start
from tests.service.test_refusals import announce
from tests.service.test_stream import ask, open_stream
from tests.service.tiny_models import assert_answers, publish_tiny, some_rows

BODY = {"rows": [[1, 2, 3]]}


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    publish_tiny(folder / "rooms")
    with Server(folder, workers=2, log_level="debug") as server:
        # Each request then takes a new connection, which either worker may accept.
        server.http.headers["Connection"] = "close"
        eventually(lambda: len(pids(server, "Loaded")) == 2)
        yield server


def pids(server, message, **fields):
    wanted = {"message": message, **fields}.items()
    return {entry["pid"] for entry in server.log_entries() if wanted <= entry.items()}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "there is no folder nowhere"),
        (["{models}/rooms/1"], "is one version of a model"),
        (["--port", "http"], "--port or EIGENMAP_PORT must be a whole number"),
        (["--tls-cert", "cert.pem"], "TLS needs both"),
        (["--port", "{taken}"], "address already in use"),
        (["--grpc-port", "{taken}"], "--grpc-port"),
    ],
)
def test_a_mistake_at_the_start_gets_one_sentence(tiny_folder, arguments, cause):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        names = {"models": tiny_folder, "taken": taken.getsockname()[1]}
        (line,) = refused_start(tiny_folder, [word.format(**names) for word in arguments])
    assert cause in line


@pytest.mark.skipif(onnxruntime.get_device() == "GPU", reason="onnxruntime-gpu is installed")
def test_missing_cuda_stops_the_server(tiny_folder):
    lines = "\n".join(refused_start(tiny_folder, ["--device", "cuda"]))
    assert "onnxruntime-gpu is not installed" in lines
    assert "Traceback" not in lines


def test_metrics_count_by_model_and_transport_with_bounded_labels(server, own):
    server.embed(own.name, some_rows(5))
    server.embed(own.name, [[1]])
    server.embed("made-up-name", [[1, 2, 3]])
    server.infer(own.name, some_rows(1))

    def counted(name, **labels):
        return server.metric(f"eigenmap_{name}", model=own.name, **labels)

    assert [counted("rows_total", transport=t) for t in ("rest", "grpc")] == [5, 1]
    assert (counted("requests_total"), counted("request_seconds_count")) == (3, 2)
    assert counted("errors_total", transport="rest", code="invalid_input") == 1
    assert "made-up-name" not in server.http.get("/metrics").text


def test_single_rows_and_probes_overtake_a_large_batch(server):
    body = json.dumps({"rows": [[1.5, 2.5, 3.5]] * 250_000, "observe": False})
    with ThreadPoolExecutor() as pool:
        large = pool.submit(server.http.post, "/v1/models/rooms/embed", content=body)
        eventually(lambda: large.done() or server.metric("eigenmap_batches"))
        overtaking = 0
        while server.metric("eigenmap_batches"):
            assert server.http.get("/livez").is_success
            assert server.embed("rooms", BODY["rows"]).is_success
            overtaking += 1
    assert large.result().is_success
    assert overtaking >= 3


def test_the_server_waits_for_a_model_and_finishes_accepted_requests_at_sigterm(serve, tmp_path):
    server = serve(tmp_path, wait_for="/livez", grace_seconds=PATIENCE)
    assert server.http.get("/readyz").status_code == 503
    publish_tiny(tmp_path / "rooms")
    eventually(lambda: server.http.get("/readyz").is_success)

    padded, outgoing = json.dumps(BODY).encode().ljust(100_000), queue.Queue()
    with (
        open_stream(server, "rooms") as stream,
        server.events("rooms") as events,
        grpc.insecure_channel(server.grpc_address) as channel,
        announce(server, len(padded)) as upload,
    ):
        stub = service_pb2_grpc.GRPCInferenceServiceStub(channel)
        replies = stub.ModelStreamInfer(iter(outgoing.get, None))
        outgoing.put(infer_request("rooms", BODY["rows"]))
        assert next(replies).infer_response.model_name == "rooms"
        assert_answers(ask(stream, BODY), BODY["rows"])
        stream.send(json.dumps({"rows": [[1, 2, 3]] * 100_000, "outputs": ["novel"]}))
        eventually(
            lambda: (
                server.metric("eigenmap_batches") == 2
                or server.metric("eigenmap_rows_total", transport="websocket") > 1
            )
        )

        server.process.send_signal(signal.SIGTERM)

        assert len(json.loads(stream.recv(PATIENCE))["novel"]) == 100_000
        with pytest.raises(ConnectionClosed, match="1012"):
            stream.recv(PATIENCE)
        with pytest.raises(grpc.RpcError) as end:
            next(replies)
        outgoing.put(None)
        assert end.value.code() == grpc.StatusCode.UNAVAILABLE
        assert next(iter(events))[0] == "model"
        list(events)
        upload.sendall(padded)
        assert upload.recv(4096).startswith(b"HTTP/1.1 200")
    # The exit comes well before the grace period ends, because no request is left.
    assert server.process.wait(PATIENCE / 3) == 0
    assert {entry["level"] for entry in server.log_entries()} <= {"info", "warning"}


def test_an_accepted_upload_gets_most_of_the_grace_period(serve, tiny_folder):
    server, padded = serve(tiny_folder, grace_seconds=5), json.dumps(BODY).encode().ljust(100_000)
    with announce(server, len(padded)) as upload:
        eventually(lambda: server.metric("eigenmap_batches"))
        server.process.terminate()
        time.sleep(3)
        upload.sendall(padded)
        assert upload.recv(4096).startswith(b"HTTP/1.1 200")


def test_workers_share_both_ports_and_their_metrics_add_up(workers):
    sent = {"rest": 0, "grpc": 0}

    def both_have_answered(transport, ask_once):
        ask_once()
        sent[transport] += 1
        return len(pids(workers, "Answered", transport=transport)) == 2

    with ThreadPoolExecutor(4) as pool:

        def burst():
            list(pool.map(lambda _: workers.embed("rooms", BODY["rows"]), range(8)))

        eventually(lambda: both_have_answered("rest", burst))
    eventually(lambda: both_have_answered("grpc", lambda: workers.infer("rooms", BODY["rows"])))
    for _ in range(5):
        assert workers.metric("eigenmap_rows_total", transport="rest") == 8 * sent["rest"]
        assert workers.metric("eigenmap_rows_total", transport="grpc") == sent["grpc"]


def test_every_worker_loads_a_new_version(workers):
    version = int(publish_tiny(workers.models / "rooms", shift=10).name)
    # The gauge is the minimum over the workers.
    eventually(lambda: workers.metric("eigenmap_model_version", model="rooms") == version)
    assert len(pids(workers, "Loaded", version=version)) == 2
    for _ in range(8):
        assert_answers(workers.embed("rooms", BODY["rows"]).json(), BODY["rows"], shift=10)
        assert workers.infer("rooms", BODY["rows"]).model_version == str(version)


def test_the_memory_of_all_workers_is_reported(workers):
    processes = [psutil.Process(pid) for pid in {workers.process.pid, *pids(workers, "Loaded")}]
    resident = sum(process.memory_info().rss for process in processes)
    assert workers.metric("process_resident_memory_bytes") == pytest.approx(resident, rel=0.1)


def test_a_worker_that_dies_during_a_health_check_is_replaced_and_logged(workers):
    workers.embed("rooms", BODY["rows"])
    rows, before = workers.metric("eigenmap_rows_total"), pids(workers, "Loaded")
    worker = psutil.Process(min(before))
    worker.suspend()
    time.sleep(1)  # the supervisor sends a ping that gets no answer
    worker.kill()
    logged = {"worker": worker.pid, "exit_status": -signal.SIGKILL}
    eventually(lambda: pids(workers, "A worker died: starting another", **logged), seconds=20)
    eventually(lambda: pids(workers, "Loaded") - before)
    assert workers.metric("eigenmap_rows_total") == rows


def is_refused(server):
    with socket.socket() as connection:
        return connection.connect_ex(("127.0.0.1", server.port)) == errno.ECONNREFUSED


def test_workers_refuse_new_connections_while_they_finish_and_stop_together(workers):
    padded = json.dumps(BODY).encode().ljust(100_000)
    with announce(workers, len(padded)) as upload, unread_stream(workers):
        eventually(lambda: workers.metric("eigenmap_batches"))
        workers.process.terminate()
        eventually(lambda: is_refused(workers), seconds=10)
        upload.sendall(padded)
        assert upload.recv(4096).startswith(b"HTTP/1.1 200")
    assert workers.process.wait(PATIENCE) == 0
    assert not any(map(psutil.pid_exists, pids(workers, "Loaded")))


def unread_stream(server):
    """A WebSocket whose large reply is never read, so that it cannot be closed."""
    protocol = ClientProtocol(parse_uri(f"{server.ws_url}/v1/models/rooms/stream"))
    connection = socket.create_connection(("127.0.0.1", server.port), PATIENCE)
    protocol.send_request(protocol.connect())
    connection.sendall(b"".join(protocol.data_to_send()))
    protocol.receive_data(connection.recv(4096))
    protocol.send_text(json.dumps({"rows": [[1.1, 2.2, 3.3]] * 150_000, "observe": False}).encode())
    connection.sendall(b"".join(protocol.data_to_send()))
    assert connection.recv(1)
    return connection


def test_a_frozen_worker_is_replaced_and_another_is_killed_at_the_end(serve, tiny_folder):
    code = (
        "from eigenmap_service import supervisor; supervisor._SILENCE_SECONDS = 12;"
        "from eigenmap.cli import main; main(['serve'])"
    )
    server = serve(tiny_folder, command=[sys.executable, "-c", code], workers=2, grace_seconds=2)
    eventually(lambda: len(pids(server, "Loaded")) == 2)
    first, second = map(psutil.Process, pids(server, "Loaded"))
    first.suspend()
    eventually(lambda: pids(server, "A worker stopped responding: starting another"))
    assert not first.is_running()
    second.suspend()
    server.process.terminate()
    server.process.wait(PATIENCE)
    assert pids(server, "A worker did not stop in time: killing it", worker=second.pid)
    assert not second.is_running()
