"""The methods of inference.GRPCInferenceService."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap_service.batch import Batch, EmbedResult, ServedModel, Transport
from eigenmap_service.errors import ErrorCode, RequestError, problem_for
from eigenmap_service.formats.options import read_version
from eigenmap_service.inference import tensors
from eigenmap_service.inference.schema import message
from eigenmap_service.inference.tensors import InputTensor
from eigenmap_service.plane import DataPlane

_InferRequest = message("ModelInferRequest")
_InferResponse = message("ModelInferResponse")
_StreamResponse = message("ModelStreamInferResponse")

# The field of InferTensorContents for each datatype. FP16 can only be sent raw.
_CONTENTS = {
    "BOOL": "bool_contents",
    **dict.fromkeys(("INT8", "INT16", "INT32"), "int_contents"),
    **dict.fromkeys(("UINT8", "UINT16", "UINT32"), "uint_contents"),
    **{kind: f"{kind.lower()}_contents" for kind in ("INT64", "UINT64", "FP32", "FP64", "BYTES")},
}
# Values converted per call, which limits the time with the GIL held to a few milliseconds.
_CHUNK_VALUES = 65_536


class InferenceService:
    """Each method takes a serialised request and returns a response message."""

    def __init__(self, plane: DataPlane) -> None:
        self._plane = plane

    async def server_live(self, content: bytes) -> Any:
        return message("ServerLiveResponse")(live=True)

    async def server_ready(self, content: bytes) -> Any:
        return message("ServerReadyResponse")(ready=self._plane.ready)

    async def server_metadata(self, content: bytes) -> Any:
        return message("ServerMetadataResponse")(**tensors.SERVER_METADATA)

    async def model_ready(self, content: bytes) -> Any:
        try:
            await self._find(_parse(message("ModelReadyRequest"), content))
        except RequestError:
            return message("ModelReadyResponse")(ready=False)
        return message("ModelReadyResponse")(ready=True)

    async def model_metadata(self, content: bytes) -> Any:
        served = await self._find(_parse(message("ModelMetadataRequest"), content))
        metadata = tensors.model_metadata(served, self._plane.models.versions(served.name))
        return message("ModelMetadataResponse")(**metadata)

    async def model_infer(self, content: bytes) -> Any:
        response = _InferResponse()
        await self._infer(Transport.GRPC, content, response)
        return response

    async def model_stream_infer(self, contents: AsyncIterator[bytes]) -> AsyncIterator[Any]:
        """Yield one response per request, in order. A failed request leaves the stream open."""
        shutdown = self._plane.shutdown
        async for content in shutdown.until(contents):
            response = _StreamResponse()
            try:
                await self._infer(Transport.GRPC_STREAM, content, response.infer_response)
            except Exception as error:
                problem = problem_for(error)
                response.error_message = f"{problem.code.grpc_code.name}: {problem.detail}"
            yield response
        if shutdown.begun.is_set():
            raise RequestError(ErrorCode.UNAVAILABLE, "the server is stopping: open a new stream.")

    async def _infer(self, transport: Transport, content: bytes, response: Any) -> None:
        """Fill `response` in place, so that the stream does not copy every output tensor."""
        with self._plane.call(transport) as call:
            request = _parse(_InferRequest, content)
            response.id = request.id
            await call.resolve(request.model_name, read_version(request.model_version or None))
            call.reservation.reserve(len(content))
            await call.embed(partial(_decode, request), partial(_encode, response))

    async def _find(self, request: Any) -> ServedModel:
        return await self._plane.models.find(request.name, read_version(request.version or None))


def _parse(kind: Any, content: bytes) -> Any:
    try:
        return kind.FromString(content)
    except DecodeError:
        raise InputError(f"the message is not a valid {kind.DESCRIPTOR.name}.") from None


def _decode(request: Any, manifest: Manifest, max_rows: int) -> Batch:
    contents = list(request.raw_input_contents) or [
        partial(_typed_contents, e) for e in request.inputs
    ]
    if len(contents) != len(request.inputs):
        raise InputError("raw_input_contents must have one entry for each input.")
    inputs = [
        InputTensor(entry.name, entry.datatype, tuple(entry.shape), content)
        for entry, content in zip(request.inputs, contents, strict=True)
    ]
    parameters = {
        name: getattr(parameter, choice)
        for name, parameter in request.parameters.items()
        if (choice := parameter.WhichOneof("parameter_choice"))
    }
    outputs = [output.name for output in request.outputs]
    return tensors.read_batch(inputs, parameters, outputs, manifest, max_rows)


def _typed_contents(entry: Any) -> NDArray[Any]:
    if entry.datatype not in _CONTENTS:
        raise InputError(f"{entry.datatype} values must be sent in raw_input_contents.")
    values = getattr(entry.contents, _CONTENTS[entry.datatype])
    if entry.datatype == tensors.TEXT:
        return tensors.decode_text(values)
    starts = range(0, len(values) or 1, _CHUNK_VALUES)
    return np.concatenate([np.array(values[i : i + _CHUNK_VALUES]) for i in starts])


def _encode(response: Any, result: EmbedResult) -> None:
    response.model_name = result.served.name
    response.model_version = str(result.served.version)
    for name, values in result.outputs.items():
        response.outputs.add(**tensors.describe_output(name, values))
        response.raw_output_contents.append(tensors.raw_bytes(values))
