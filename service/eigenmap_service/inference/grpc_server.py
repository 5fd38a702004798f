"""The gRPC server: the inference service behind the API key, plus health and reflection."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from typing import Any, TypeAlias

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from eigenmap.errors import EigenmapError
from eigenmap_service import logs
from eigenmap_service.access import AccessPolicy
from eigenmap_service.batch import Transport
from eigenmap_service.errors import RETRY_SECONDS, problem_for, unauthenticated
from eigenmap_service.inference import schema
from eigenmap_service.inference.grpc_service import InferenceService
from eigenmap_service.plane import DataPlane, recording_failure
from eigenmap_service.settings import ServerSettings

Context: TypeAlias = grpc.aio.ServicerContext
Interceptor: TypeAlias = Callable[[Context], AbstractAsyncContextManager[None]]

# How often the health service's status is updated.
_HEALTH_SECONDS = 0.25
# How often an idle connection is pinged to detect a dead peer. The default is two hours.
_PING_SECONDS = 60


@asynccontextmanager
async def serving_grpc(plane: DataPlane) -> AsyncIterator[None]:
    """Serve until the shutdown begins, and then finish the calls in progress."""
    server = grpc.aio.server(options=_options(plane.settings))
    health_service = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
    server.add_generic_rpc_handlers([_inference_handler(plane), _reflection_handler(plane)])
    _listen(server, plane.settings)

    async def report_health() -> None:
        status = health_pb2.HealthCheckResponse
        for name in ("", schema.SERVICE):
            await health_service.set(name, status.SERVING if plane.ready else status.NOT_SERVING)

    async def keep_serving() -> None:
        while not plane.shutdown.begun.is_set():
            await asyncio.sleep(_HEALTH_SECONDS)
            await report_health()
        await server.stop(plane.settings.drain_seconds)

    await report_health()
    await server.start()
    serving = asyncio.create_task(keep_serving())
    try:
        yield
    finally:
        plane.shutdown.begin()
        await serving


def _inference_handler(plane: DataPlane) -> grpc.GenericRpcHandler:
    service = InferenceService(plane)
    probe, protected = partial(_call_context, None), partial(_call_context, plane.access)
    methods = {
        "ServerLive": _unary(service.server_live, probe),
        "ServerReady": _unary(service.server_ready, probe),
        "ServerMetadata": _unary(service.server_metadata, protected),
        "ModelReady": _unary(service.model_ready, protected),
        "ModelMetadata": _unary(service.model_metadata, protected),
        "ModelInfer": _unary(service.model_infer, partial(protected, transport=Transport.GRPC)),
        "ModelStreamInfer": _streaming(
            service.model_stream_infer, partial(protected, transport=Transport.GRPC_STREAM)
        ),
    }
    return grpc.method_handlers_generic_handler(schema.SERVICE, methods)


def _reflection_handler(plane: DataPlane) -> grpc.GenericRpcHandler:
    for module in (health_pb2, reflection_pb2):
        schema.POOL.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    names = [schema.SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME]
    servicer = reflection.aio.ReflectionServicer(names, schema.POOL)
    handler = _streaming(
        lambda requests: servicer.ServerReflectionInfo(plane.shutdown.until(requests), None),
        partial(_call_context, plane.access),
        reflection_pb2.ServerReflectionRequest.FromString,
    )
    methods = {"ServerReflectionInfo": handler}
    return grpc.method_handlers_generic_handler(reflection.SERVICE_NAME, methods)


def _unary(method: Callable[[bytes], Awaitable[Any]], interceptor: Interceptor) -> Any:
    async def handle(requests: Any, context: Context) -> bytes:
        async with interceptor(context):
            content = await context.read()
            response = await method(b"" if content is grpc.aio.EOF else content)
            return response.SerializeToString()

    # This is identical to a unary handler on the wire, but can check the key before it reads.
    return grpc.stream_unary_rpc_method_handler(handle)


def _streaming(
    method: Callable[[Any], AsyncIterator[Any]], interceptor: Interceptor, parse: Any = None
) -> Any:
    async def handle(requests: AsyncIterator[Any], context: Context) -> None:
        async with interceptor(context):
            async for response in method(requests):
                await context.write(response.SerializeToString())

    return grpc.stream_stream_rpc_method_handler(handle, parse)


@asynccontextmanager
async def _call_context(
    access: AccessPolicy | None, context: Context, transport: Transport | None = None
) -> AsyncIterator[None]:
    """Assign the request id, check the key if `access` is given, and map errors to statuses."""
    metadata = dict(context.invocation_metadata())
    trailers = [("x-request-id", logs.begin_request(metadata.get("x-request-id")))]
    context.set_trailing_metadata(trailers)
    try:
        with recording_failure(transport):
            if access and not access.is_authenticated(metadata.get("authorization")):
                raise unauthenticated()
        yield
    except grpc.aio.BaseError:  # the client has disconnected
        raise
    except Exception as error:
        problem = problem_for(error)
        if problem.code.retryable:
            trailers.append(("grpc-retry-pushback-ms", str(1000 * RETRY_SECONDS)))
        await context.abort(problem.code.grpc_code, problem.detail, tuple(trailers))


def _options(settings: ServerSettings) -> list[tuple[str, int]]:
    return [
        ("grpc.max_receive_message_length", settings.max_body_bytes),
        ("grpc.server_handshake_timeout_ms", min(int(1000 * settings.stall_seconds), 2**31 - 1)),
        ("grpc.keepalive_time_ms", 1000 * _PING_SECONDS),
        # With a single worker, SO_REUSEPORT would only hide a second server on the same port.
        ("grpc.so_reuseport", int(settings.workers > 1)),
    ]


def _listen(server: grpc.aio.Server, settings: ServerSettings) -> None:
    address = settings.address(settings.grpc_port)
    try:
        if settings.tls_cert and settings.tls_key:
            pair = (settings.tls_key.read_bytes(), settings.tls_cert.read_bytes())
            server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
        else:
            server.add_insecure_port(address)
    except RuntimeError as error:
        raise EigenmapError(f"cannot listen on {address}: choose another --grpc-port.") from error
