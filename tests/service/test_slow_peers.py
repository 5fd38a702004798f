"""Clients that stall or trickle, over real sockets."""

import asyncio
import json
import select
import socket
import threading
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import psutil
import pytest

from eigenmap_service import admission
from eigenmap_service.admission import AdmissionController, Reservation
from eigenmap_service.errors import RequestError
from eigenmap_service.settings import MIB, ServerSettings
from tests.service.running import PATIENCE, Server, eventually
from tests.service.test_refusals import announce
from tests.service.test_rest import EMBED
from tests.service.test_stream import ask, open_stream
from tests.service.tiny_models import assert_answers, some_rows

STALL_SECONDS = 1


@pytest.fixture(scope="module")
def impatient(tiny_folder):
    with Server(tiny_folder, stall_seconds=STALL_SECONDS, max_batches=4) as server:
        yield server


def trickle(connection):
    """Send a byte every 50 ms. Return what the server then sends, or b"" if it disconnects."""
    deadline = time.monotonic() + PATIENCE / 3
    with suppress(ConnectionError):
        while not select.select([connection], [], [], 0.05)[0]:
            assert time.monotonic() < deadline, "the server kept the connection"
            connection.sendall(b"x")
        return connection.recv(4096)
    return b""


def test_unfinished_uploads_do_not_block_other_batches(server):
    # More than there are slots, and together they declare 17 times the memory budget.
    with ExitStack() as uploads:
        for _ in range(70):
            uploads.enter_context(announce(server, 128 * MIB)).sendall(b" " * 100_000)
        eventually(lambda: server.metric("eigenmap_batches") == 70)
        assert_answers(server.embed("rooms", some_rows(5000)).json(), some_rows(5000))
        assert server.infer("rooms", some_rows(5000)).model_name == "rooms"
    eventually(lambda: server.metric("eigenmap_batches") == 0)


def test_slow_uploads_that_fill_the_memory_budget_give_way(serve, tiny_folder):
    server, rows = serve(tiny_folder, max_body_mb=8, stall_seconds=PATIENCE), some_rows(5000)
    with ExitStack() as stack:
        uploads = [stack.enter_context(announce(server, 8 * MIB)) for _ in range(4)]
        for upload in uploads:
            upload.sendall(b" " * (8 * MIB - 10_000))
        eventually(lambda: server.metric("eigenmap_batches") == 4)
        # Each round trip lets the server read more of what is still in the sockets' buffers.
        for _ in range(200):
            server.http.get("/livez")

        def dropped():
            for upload in uploads:
                upload.sendall(b" ")
            reply = server.embed("rooms", rows)
            assert reply.status_code in (200, 429)
            return reply.is_success and select.select(uploads, [], [], 0.1)[0]

        # One is enough to make room, so the others may still finish.
        (upload,) = eventually(dropped, PATIENCE / 3)
        assert upload.recv(4096).startswith(b"HTTP/1.1 408")
        eventually(lambda: server.metric("eigenmap_batches") == 3)


def test_an_upload_that_keeps_growing_is_not_dropped(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(admission, "time", clock)
    controller = AdmissionController(ServerSettings(max_body_mb=1))
    uploads, interrupted = [Reservation(controller) for _ in range(4)], []
    for clock.now in range(10):
        for upload in uploads:
            upload.reserve(800_000 + 20_000 * clock.now)
            upload.await_more(lambda: interrupted.append(True))
    with pytest.raises(RequestError, match="at capacity"):
        Reservation(controller).expect(MIB)
    assert not interrupted
    clock.now += 3
    (newcomer := Reservation(controller)).expect(MIB)
    assert not interrupted  # headers alone need no memory
    newcomer.reserve(MIB)
    assert len(interrupted) == 1
    with pytest.raises(RequestError, match="too slowly"):
        uploads[0].reserve(MIB)
    controller.close()


def test_a_trickled_body_times_out_even_after_a_fast_start(impatient):
    with announce(impatient, 128 * MIB) as upload:
        upload.sendall(b" " * 10 * MIB)
        assert trickle(upload).startswith(b"HTTP/1.1 408")
    assert impatient.metric("eigenmap_errors_total", code="incomplete_body") == 1


def test_a_steady_upload_may_take_longer_than_the_time_limit(impatient):
    def pieces():
        yield json.dumps({"rows": [[1, 2, 3]]}).encode()
        for _ in range(20):
            time.sleep(STALL_SECONDS / 10)
            yield b" " * 20_000

    assert_answers(impatient.http.post(EMBED, content=pieces()).json(), [[1, 2, 3]])


@pytest.mark.parametrize("earlier", [b"", b"GET /livez HTTP/1.1\r\nHost: localhost\r\n\r\n"])
def test_a_client_that_never_finishes_its_headers_is_dropped(impatient, earlier):
    with socket.create_connection(("127.0.0.1", impatient.port), PATIENCE) as connection:
        connection.sendall(earlier)
        while earlier and not connection.recv(4096).endswith(b"}"):
            pass
        connection.sendall(b"GET /livez HTTP/1.1\r\nX-Padding: ")
        assert trickle(connection) == b""


def test_clients_that_send_nothing_or_read_nothing_are_dropped_but_idle_streams_stay(impatient):
    def connected():
        held = (each for each in psutil.net_connections() if each.pid == impatient.process.pid)
        return {each.raddr.port for each in held if each.raddr}

    body = json.dumps({"rows": [[1.1, 2.2, 3.3]] * 150_000, "observe": False}).encode()
    with (
        open_stream(impatient, "filling") as stream,
        impatient.events("filling") as events,
        announce(impatient, len(body)) as not_reading,
        socket.create_connection(("127.0.0.1", impatient.port), PATIENCE / 3) as silent,
    ):
        not_reading.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        not_reading.sendall(body)
        eventually(lambda: not_reading.getsockname()[1] in connected())
        assert silent.recv(1) == b""
        eventually(lambda: not_reading.getsockname()[1] not in connected())
        assert_answers(ask(stream, {"rows": [[1, 2, 3]], "ids": ["late"]}), [[1, 2, 3]])
        assert events.points(1)["ids"] == ["late"]


def test_running_batches_are_limited_to_the_slots():
    controller, proceed = AdmissionController(ServerSettings(max_batches=2)), threading.Event()

    async def run_three():
        holders = [Reservation(controller) for _ in range(2)]
        running = [asyncio.create_task(each.run(proceed.wait, rows=100)) for each in holders]
        await asyncio.sleep(0)
        try:
            with pytest.raises(RequestError, match="at capacity"):
                await Reservation(controller).run(list, rows=100)
            with pytest.raises(RequestError, match="at capacity"):
                Reservation(controller).expect(MIB)
            assert await Reservation(controller).run(list, rows=1) == []
        finally:
            proceed.set()
        await asyncio.gather(*running)
        holders[0].release()
        assert await Reservation(controller).run(list, rows=100) == []

    asyncio.run(run_three())
    controller.close()
