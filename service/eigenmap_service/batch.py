"""The data types that the transports, the data plane and the monitor exchange."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from numpy.typing import NDArray

from eigenmap import Model
from eigenmap.manifest import Manifest

METADATA = ("ids", "labels", "texts")
"""The optional lists that a request can carry beside its rows, with one entry per row."""


class Transport(StrEnum):
    """The values of the `transport` label in metrics and logs."""

    REST = "rest"
    WEBSOCKET = "websocket"
    V2 = "v2"
    GRPC = "grpc"
    GRPC_STREAM = "grpc_stream"
    BENTOML = "bentoml"


@dataclass(frozen=True)
class ServedModel:
    """A loaded model version. A number that is reused after a rollback gives an unequal object."""

    name: str
    version: int
    model: Model

    @property
    def explains(self) -> bool:
        return self.model.manifest.format_version >= 2


@dataclass(frozen=True)
class RequestOptions:
    """The options of a request. `outputs=None` selects all outputs, and `k` is for /explain."""

    outputs: Sequence[str] | None = None
    t: int = 1
    observe: bool = True
    k: int = 5


@dataclass(frozen=True)
class Batch:
    """A decoded request: `rows` [n, columns], and n JSON scalars for each key of `metadata`."""

    rows: NDArray[Any]
    options: RequestOptions
    metadata: dict[str, Sequence[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class EmbedResult:
    """A batch and the outputs that it requested."""

    served: ServedModel
    batch: Batch
    outputs: dict[str, NDArray[Any]]


Decode = Callable[[Manifest, int], Batch]
"""Decodes one request, given the model's manifest and the row limit."""
