"""What each format's `open_...` function receives."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from eigenmap.manifest import Manifest
from eigenmap.tables.formats.compression import open_decompressed, temporary_copy
from eigenmap.tables.formats.text import Text
from eigenmap.tables.options import ReadOptions


@dataclass(frozen=True)
class InputFile:
    """A file that may be compressed, with the options and the model that it is read for."""

    path: Path
    name: str
    options: ReadOptions = field(default_factory=ReadOptions)
    manifest: Manifest | None = None
    stack: ExitStack = field(default_factory=ExitStack)
    """Holds what must stay open while the table is read."""

    @property
    def fitted(self) -> Mapping[str, Any]:
        """How the model's training table was read."""
        return self.manifest.source if self.manifest else {}

    def open(self) -> IO[bytes]:
        return open_decompressed(self.path, self.name)

    @cached_property
    def magic(self) -> bytes:
        """The first bytes, after decompression."""
        with self.open() as stream:
            return stream.read(16)

    @cached_property
    def plain_path(self) -> Path:
        """The path, or that of a decompressed copy, for libraries that need to seek."""
        with self.path.open("rb") as raw, self.open() as stream:
            plain = raw.read(16) == self.magic
            return self.path if plain else self.stack.enter_context(temporary_copy(stream))

    @cached_property
    def text(self) -> Text:
        return Text(self.name, self.open, self.options.encoding, self.fitted.get("encoding"))
