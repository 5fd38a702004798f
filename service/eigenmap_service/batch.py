"""What passes between a transport, the data plane and the monitor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from eigenmap import Model


@dataclass(frozen=True)
class Served:
    """One loaded version. A number can be reused after a rollback; this object is not."""

    name: str
    version: int
    model: Model


@dataclass(frozen=True)
class Options:
    """What to do with the rows. `outputs` of None means all."""

    outputs: Sequence[str] | None = None
    t: int = 1
    observe: bool = True


@dataclass(frozen=True)
class Batch:
    """A decoded request. `rows` is [n, columns]; `ids` and `labels` have one JSON scalar a row."""

    rows: NDArray[Any]
    options: Options
    ids: Sequence[Any] | None = None
    labels: Sequence[Any] | None = None


@dataclass(frozen=True)
class Answer:
    """`results` holds the outputs that the batch asked for, and no others."""

    served: Served
    batch: Batch
    results: dict[str, NDArray[Any]]
