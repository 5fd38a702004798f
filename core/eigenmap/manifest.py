"""manifest.json: everything about a model that is not in its ONNX graph."""

from typing import Annotated, Any

import msgspec

from eigenmap._version import __version__
from eigenmap.errors import ModelError

FORMAT_VERSION = 2


class Output(msgspec.Struct, frozen=True):
    """The type of one output. `shape` is for a single row, so a number has []."""

    shape: list[int]
    dtype: str


class Cluster(msgspec.Struct, frozen=True):
    """One value of the output `cluster`: `size` counts training rows, and `map` is its position."""

    id: int
    name: str
    keywords: list[str]
    size: int
    map: list[float]


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    eigenmap_version: str = __version__
    method: str
    training_rows: int
    columns: list[str]
    named_columns: bool
    """False where the training rows had no names, and `columns` is x0, x1, ..."""
    fills_missing: bool = False
    missing_codes: list[float] = []
    """Numbers that stand for a missing value, as NaN always does."""
    outputs: dict[str, Output]
    clusters: list[Cluster] = []
    eigenvalues: list[float]
    eigenvalues_estimated: bool = False
    """True where they come from the graphs of batches rather than of all rows."""
    settings: dict[str, Any] = {}
    source: dict[str, Any] = {}
    """How the training table was read, so that later tables are read alike."""
    details: dict[str, Any] = {}
    """Results of this method alone, such as MultiScale's spectral response."""
    quality: dict[str, float] = {}
    notes: list[str] = []
    checksums: dict[str, str] = {}
    """SHA-256 of each other file in the folder, and of this manifest's other fields."""

    @property
    def fiedler_value(self) -> float:
        """The smallest non-trivial eigenvalue. It is 0 exactly if the graph is disconnected."""
        return self.eigenvalues[0]

    def describe(self) -> dict[str, Any]:
        """The fields other than the checksums, and the Fiedler value, as plain JSON values."""
        fields = msgspec.to_builtins(self)
        del fields["checksums"]
        return fields | {"fiedler_value": self.fiedler_value}

    def to_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    @classmethod
    def from_json(cls, text: bytes) -> "Manifest":
        """Raises `msgspec.DecodeError` for invalid text, and `ModelError` for a newer format."""
        found = msgspec.json.decode(text, type=_AnyFormat).format_version
        if found > FORMAT_VERSION:
            raise ModelError(
                f"the model has format {found}, and eigenmap {__version__} reads formats up to "
                f"{FORMAT_VERSION}: upgrade eigenmap."
            )
        return msgspec.json.decode(text, type=cls)


class _AnyFormat(msgspec.Struct):
    """The one field that every format, past or future, has."""

    format_version: Annotated[int, msgspec.Meta(ge=1)]
