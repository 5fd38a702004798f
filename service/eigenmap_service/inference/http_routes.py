"""The routes under /v2, with the binary tensor extension."""

import math
import re
from functools import partial
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap_service.batch import Batch, EmbedResult, ServedModel, Transport
from eigenmap_service.formats import json_body
from eigenmap_service.formats.json_list import decode_chunks
from eigenmap_service.formats.options import read_version
from eigenmap_service.inference import tensors
from eigenmap_service.inference.tensors import InputTensor
from eigenmap_service.web.requests import plane_of, read_body
from eigenmap_service.web.responses import json_response

JSON_LENGTH = "Inference-Header-Content-Length"
"""The header that says where the JSON ends and the raw tensors begin."""

_Parameters = dict[str, bool | int | float | str]
_NESTED = re.compile(rb"\[\s*\[")
_NUMBERS = msgspec.json.Decoder(list[float | bool | None])


class _InferInput(msgspec.Struct):
    name: str
    datatype: str
    shape: tuple[int, ...]
    parameters: _Parameters | None = None
    data: msgspec.Raw = msgspec.Raw()


class _InferOutput(msgspec.Struct):
    name: str
    parameters: _Parameters | None = None


class _InferHeader(msgspec.Struct):
    inputs: list[_InferInput]
    outputs: list[_InferOutput] | None = None
    parameters: _Parameters | None = None
    id: str | None = None


_HEADER = msgspec.json.Decoder(_InferHeader)


class _InferCodec:
    """Decodes one request, and encodes the response in the form that the request asked for."""

    _header: _InferHeader

    def __init__(self, content: bytes, json_length: str | None) -> None:
        length = str(len(content)) if json_length is None else json_length
        if not (length.isdecimal() and len(length) < 12 and int(length) <= len(content)):
            raise InputError(f"{JSON_LENGTH} must be a number of bytes within the body.")
        self._json, self._raw = content[: int(length)], memoryview(content)[int(length) :]

    def decode(self, manifest: Manifest, max_rows: int) -> Batch:
        header = self._header = json_body.parse(self._json, _HEADER)
        inputs = [self._tensor(entry, manifest, max_rows) for entry in header.inputs]
        if self._raw:
            raise InputError("the body has more bytes than its inputs' binary_data_size add up to.")
        outputs = [output.name for output in header.outputs or ()]
        return tensors.read_batch(inputs, header.parameters or {}, outputs, manifest, max_rows)

    def encode(self, result: EmbedResult) -> Response:
        outputs, raw = [], []
        for name, values in result.outputs.items():
            output = tensors.describe_output(name, values)
            if self._wants_binary(name):
                raw.append(tensors.raw_bytes(values))
                output["parameters"] = {"binary_data_size": len(raw[-1])}
            else:
                output["data"] = json_body.serializable(values.reshape(-1))
            outputs.append(output)
        reply = {"model_name": result.served.name, "model_version": str(result.served.version)}
        tag = {} if self._header.id is None else {"id": self._header.id}
        if not raw:
            return json_response(reply | tag | {"outputs": outputs})
        head = json_body.dumps(reply | tag | {"outputs": outputs})
        headers = {JSON_LENGTH: str(len(head))}
        return Response(b"".join([head, *raw]), 200, headers, "application/octet-stream")

    def _tensor(self, entry: _InferInput, manifest: Manifest, max_rows: int) -> InputTensor:
        size = (entry.parameters or {}).get("binary_data_size")
        if size is None:
            read = partial(_json_values, entry, manifest, max_rows)
            return InputTensor(entry.name, entry.datatype, entry.shape, read)
        if not isinstance(size, int) or not 0 <= size <= len(self._raw):
            raise InputError(f"binary_data_size must fit in the bytes after {JSON_LENGTH}.")
        content, self._raw = self._raw[:size], self._raw[size:]
        return InputTensor(entry.name, entry.datatype, entry.shape, content)

    def _wants_binary(self, name: str) -> bool:
        default = (self._header.parameters or {}).get("binary_data_output", False)
        own = {output.name: output.parameters for output in self._header.outputs or ()}.get(name)
        return bool((own or {}).get("binary_data", default))


def _json_values(entry: _InferInput, manifest: Manifest, max_rows: int) -> NDArray[Any]:
    """Read `data`, which is flat or, for `rows`, nested. The shape is already validated."""
    count = math.prod(entry.shape)
    if entry.name != "rows":
        return np.array(json_body.read_metadata(entry.data, entry.name, count), object)
    if _NESTED.match(memoryview(entry.data)):
        return json_body.read_rows(entry.data, manifest, max_rows)
    excess = InputError(f"the data of rows has more values than its shape {list(entry.shape)}.")
    chunks = decode_chunks(entry.data, "the data of rows", _NUMBERS, count, excess)
    return np.concatenate([np.array(chunk, np.float64) for chunk in chunks])


async def infer(request: Request) -> Response:
    with plane_of(request).call(Transport.V2) as call:
        if request.scope["query_string"]:
            raise InputError(
                "this route takes no query: pin a version with /v2/models/NAME/versions/N/infer, "
                "and put `t` and `observe` in the body's `parameters`."
            )
        await call.resolve(*_name_and_version(request))
        content = await read_body(request, call.reservation)
        codec = _InferCodec(content, request.headers.get(JSON_LENGTH))
        return await call.embed(codec.decode, codec.encode)


async def server_metadata(request: Request) -> Response:
    return json_response(tensors.SERVER_METADATA)


async def model_metadata(request: Request) -> Response:
    served = await _find(request)
    versions = plane_of(request).models.versions(served.name)
    return json_response(tensors.model_metadata(served, versions))


async def model_ready(request: Request) -> Response:
    return json_response({"name": (await _find(request)).name, "ready": True})


async def _find(request: Request) -> ServedModel:
    return await plane_of(request).models.find(*_name_and_version(request))


def _name_and_version(request: Request) -> tuple[str, int | None]:
    return request.path_params["name"], read_version(request.path_params.get("version"))


ROUTES = [Route("/v2", server_metadata)] + [
    route
    for model in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}")
    for route in (
        Route(f"{model}/infer", infer, methods=["POST"], name=Transport.V2),
        Route(f"{model}/ready", model_ready),
        Route(model, model_metadata),
    )
]
