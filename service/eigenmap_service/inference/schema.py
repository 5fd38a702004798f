"""The protocol's protobuf messages, with Triton's ModelStreamInfer.

They live in a pool of their own: tritonclient and kserve each register the same names in the
default one, and a process may hold only one of those. Reflection serves this schema to clients.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

SERVICE = "inference.GRPCInferenceService"
_UNARY = (
    "ServerLive",
    "ServerReady",
    "ModelReady",
    "ServerMetadata",
    "ModelMetadata",
    "ModelInfer",
)

_MODEL = {"name": "string", "version": "string"}
_TENSOR = {"name": "string", "datatype": "string", "shape": "repeated int64"}
_INFER_TENSOR = _TENSOR | {"parameters": "map InferParameter", "contents": "InferTensorContents"}
_INFER = {
    "model_name": "string",
    "model_version": "string",
    "id": "string",
    "parameters": "map InferParameter",
}

# The protocol numbers every message's fields 1, 2, ..., so their order here is the wire format.
_MESSAGES: dict[str, dict[str, str]] = {
    "ServerLiveRequest": {},
    "ServerLiveResponse": {"live": "bool"},
    "ServerReadyRequest": {},
    "ServerReadyResponse": {"ready": "bool"},
    "ModelReadyRequest": _MODEL,
    "ModelReadyResponse": {"ready": "bool"},
    "ServerMetadataRequest": {},
    "ServerMetadataResponse": _MODEL | {"extensions": "repeated string"},
    "ModelMetadataRequest": _MODEL,
    "ModelMetadataResponse": {
        "name": "string",
        "versions": "repeated string",
        "platform": "string",
        "inputs": "repeated ModelMetadataResponse.TensorMetadata",
        "outputs": "repeated ModelMetadataResponse.TensorMetadata",
    },
    "ModelMetadataResponse.TensorMetadata": _TENSOR,
    "InferParameter": {
        f"{kind}_param": f"oneof {kind}" for kind in ("bool", "int64", "string", "double", "uint64")
    },
    "InferTensorContents": {
        "bool_contents": "repeated bool",
        "int_contents": "repeated int32",
        "int64_contents": "repeated int64",
        "uint_contents": "repeated uint32",
        "uint64_contents": "repeated uint64",
        "fp32_contents": "repeated float",
        "fp64_contents": "repeated double",
        "bytes_contents": "repeated bytes",
    },
    "ModelInferRequest": {
        **_INFER,
        "inputs": "repeated ModelInferRequest.InferInputTensor",
        "outputs": "repeated ModelInferRequest.InferRequestedOutputTensor",
        "raw_input_contents": "repeated bytes",
    },
    "ModelInferRequest.InferInputTensor": _INFER_TENSOR,
    "ModelInferRequest.InferRequestedOutputTensor": {
        "name": "string",
        "parameters": "map InferParameter",
    },
    "ModelInferResponse": {
        **_INFER,
        "outputs": "repeated ModelInferResponse.InferOutputTensor",
        "raw_output_contents": "repeated bytes",
    },
    "ModelInferResponse.InferOutputTensor": _INFER_TENSOR,
    "ModelStreamInferResponse": {"error_message": "string", "infer_response": "ModelInferResponse"},
}

_Field = descriptor_pb2.FieldDescriptorProto


def message(name: str) -> Any:
    """The class of one message."""
    return message_factory.GetMessageClass(POOL.FindMessageTypeByName(f"inference.{name}"))


def _describe_file() -> descriptor_pb2.FileDescriptorProto:
    file = descriptor_pb2.FileDescriptorProto(
        name="inference.proto", package="inference", syntax="proto3"
    )
    described: dict[str, Any] = {}
    for path, fields in _MESSAGES.items():
        parent, _, name = path.rpartition(".")
        siblings = described[parent].nested_type if parent else file.message_type
        described[path] = siblings.add(name=name)
        _add_fields(described[path], path, fields)
    methods = file.service.add(name=SERVICE.partition(".")[2]).method
    for name in _UNARY:
        methods.add(name=name, input_type=f"{name}Request", output_type=f"{name}Response")
    methods.add(
        name="ModelStreamInfer",
        input_type="ModelInferRequest",
        output_type="ModelStreamInferResponse",
        client_streaming=True,
        server_streaming=True,
    )
    return file


def _add_fields(described: Any, path: str, fields: dict[str, str]) -> None:
    for number, (name, declaration) in enumerate(fields.items(), start=1):
        label, _, kind = declaration.rpartition(" ")
        if label == "map":  # on the wire, a list of key and value pairs
            entry = described.nested_type.add(name=f"{name.title()}Entry")
            entry.options.map_entry = True
            _add_fields(entry, path, {"key": "string", "value": kind})
            label, kind = "repeated", f"{path}.{entry.name}"
        field = described.field.add(name=name, number=number)
        field.label = _Field.LABEL_REPEATED if label == "repeated" else _Field.LABEL_OPTIONAL
        if kind.islower():
            field.type = _Field.Type.Value(f"TYPE_{kind.upper()}")
        else:
            field.type, field.type_name = _Field.TYPE_MESSAGE, f".inference.{kind}"
        if label == "oneof":
            if not described.oneof_decl:
                described.oneof_decl.add(name="parameter_choice")
            field.oneof_index = 0


POOL = descriptor_pool.DescriptorPool()
POOL.AddSerializedFile(_describe_file().SerializeToString())
