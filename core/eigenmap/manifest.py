"""manifest.json: everything about a model that is not in its ONNX graph."""

from typing import Any

import msgspec

from eigenmap._version import __version__
from eigenmap.errors import ModelError

FORMAT_VERSION = 1


class Output(msgspec.Struct, frozen=True):
    """One named result. `shape` is that of a single row's: [] for a number."""

    shape: list[int]
    dtype: str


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
    eigenvalues: list[float]
    eigenvalues_estimated: bool = False
    """True where they come from the graphs of batches rather than of all rows."""
    settings: dict[str, Any] = {}
    source: dict[str, Any] = {}
    """How the training table was read, so that later tables are read alike."""
    details: dict[str, Any] = {}
    """What only this method finds, such as the spectral response or the cluster count."""
    quality: dict[str, float] = {}
    notes: list[str] = []
    checksums: dict[str, str] = {}
    """SHA-256 of each other file in the folder, and of this manifest's other fields."""

    @property
    def fiedler_value(self) -> float:
        """The least non-trivial eigenvalue: 0 exactly when the training graph is in pieces."""
        return self.eigenvalues[0]

    def describe(self) -> dict[str, Any]:
        """What a user wants to know of the model, as plain JSON values."""
        fields = msgspec.to_builtins(self)
        del fields["checksums"]
        return fields | {"fiedler_value": self.fiedler_value}

    def to_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    @classmethod
    def from_json(cls, text: bytes) -> "Manifest":
        """Raises `msgspec.DecodeError` if `text` is no manifest, `ModelError` if a newer one."""
        found = msgspec.json.decode(text, type=_AnyFormat).format_version
        if found > FORMAT_VERSION:
            raise ModelError(
                f"the model has format {found}, and eigenmap {__version__} reads formats up to "
                f"{FORMAT_VERSION}: upgrade eigenmap."
            )
        return msgspec.json.decode(text, type=cls)


class _AnyFormat(msgspec.Struct):
    """The one field that every format, past or future, has."""

    format_version: int
