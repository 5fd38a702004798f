"""Minimal clients, because they share the cores with the server.

Each is a context manager that encodes its request once. It yields a function that sends the
request, reads the whole response, and raises if the response is not the expected one.
"""

import io
import json
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from http.client import HTTPConnection

import grpc
import numpy as np
from numpy.typing import NDArray
from websockets.sync.client import connect

from benchmarks.service.servers import ServerProcess
from eigenmap_service.inference.schema import SERVICE, message

Ask = Callable[[], object]
Client = Callable[[], AbstractContextManager[Ask]]
Body = tuple[str, bytes]
"""A media type and the content."""

_TIMEOUT_SECONDS = 600


def json_body(rows: NDArray[np.float32], **fields: object) -> Body:
    """Encode with the fewest digits that keep each value, which favours JSON."""
    shortest = [[float(text) for text in row] for row in rows.astype(str)]
    return "application/json", json.dumps({"rows": shortest, **fields}).encode()


def npy_body(rows: NDArray[np.float32]) -> Body:
    np.save(buffer := io.BytesIO(), rows)
    return "application/x-npy", buffer.getvalue()


@contextmanager
def over_http(
    server: ServerProcess, path: str, body: Body | None = None, status: int = 200
) -> Iterator[Ask]:
    """Request the response in the same format as the body."""
    method, content = ("POST", body[1]) if body else ("GET", None)
    headers = {"Content-Type": body[0], "Accept": body[0]} if body else {}

    def ask() -> None:
        connection.request(method, path, content, headers)
        reply = connection.getresponse()
        text = reply.read()
        if reply.status != status:
            raise RuntimeError(f"{path} gave {reply.status}: {text[:200]!r}")

    with closing(HTTPConnection("127.0.0.1", server.port, _TIMEOUT_SECONDS)) as connection:
        yield ask


@contextmanager
def over_websocket(server: ServerProcess, model: str, rows: NDArray[np.float32]) -> Iterator[Ask]:
    content = json_body(rows)[1].decode()

    def ask() -> None:
        stream.send(content)
        if "version" not in (reply := json.loads(stream.recv(_TIMEOUT_SECONDS))):
            raise RuntimeError(reply)

    with connect(f"ws://127.0.0.1:{server.port}/v1/models/{model}/stream", proxy=None) as stream:
        yield ask


@contextmanager
def over_grpc(
    server: ServerProcess, model: str, rows: NDArray[np.float32], streaming: bool = False
) -> Iterator[Ask]:
    tensor = {"name": "rows", "datatype": "FP32", "shape": rows.shape}
    request = message("ModelInferRequest")(
        model_name=model, inputs=[tensor], raw_input_contents=[rows.tobytes()]
    ).SerializeToString()
    # Without its own subchannel pool, every client would use the same connection and worker.
    options = [("grpc.use_local_subchannel_pool", 1), ("grpc.max_receive_message_length", -1)]
    with grpc.insecure_channel(f"127.0.0.1:{server.grpc_port}", options) as channel:
        if not streaming:
            parse = message("ModelInferResponse").FromString
            infer = channel.unary_unary(f"/{SERVICE}/ModelInfer", response_deserializer=parse)
            yield lambda: infer(request, _TIMEOUT_SECONDS)
            return
        outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        replies = channel.stream_stream(f"/{SERVICE}/ModelStreamInfer")(iter(outgoing.get, None))

        def ask() -> None:
            outgoing.put(request)
            if error := message("ModelStreamInferResponse").FromString(next(replies)).error_message:
                raise RuntimeError(error)

        try:
            yield ask
        finally:
            outgoing.put(None)


def requests_a_second(client: Client, seconds: float, connections: int = 1) -> float:
    """Measure closed-loop throughput: each connection has one request in flight."""

    def keep_asking(ask: Ask) -> float:
        count, start = 0, time.perf_counter()
        while (elapsed := time.perf_counter() - start) < seconds:
            ask()
            count += 1
        return count / elapsed

    with ExitStack() as stack, ThreadPoolExecutor(connections) as pool:
        asks = [stack.enter_context(client()) for _ in range(connections)]
        for ask in asks:
            ask()
        return sum(pool.map(keep_asking, asks))
