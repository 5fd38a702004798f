"""The message classes of inference.proto, loaded from its compiled descriptor set.

A generated `_pb2` module would register them in protobuf's default pool, where they would clash
with the copies in tritonclient and kserve. A private pool lets one process import both.
"""

from importlib.resources import files
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

SERVICE = "inference.GRPCInferenceService"

_COMPILED = (files(__package__) / "inference.binpb").read_bytes()
POOL = descriptor_pool.DescriptorPool()
POOL.Add(descriptor_pb2.FileDescriptorSet.FromString(_COMPILED).file[0])


def message(name: str) -> Any:
    """Return the class of the message called `name`."""
    return message_factory.GetMessageClass(POOL.FindMessageTypeByName(f"inference.{name}"))
