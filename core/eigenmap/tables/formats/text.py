"""Decode a file to lines, handling compression, byte-order marks, code pages and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from eigenmap.errors import InputError

_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(path, compression="zstd"),
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DEFAULT_CODE_PAGE = "cp1252"
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]+")


def open_decompressed(path: Path) -> IO[bytes]:
    """Open the file for reading, decompressing it if it is compressed or a zip of one file."""
    with path.open("rb") as file:
        start = file.read(8)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):
            return decompress(path)
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
            if len(names) == 1 and not names[0].endswith(".npy"):
                return archive.open(names[0])
    return path.open("rb")


def take_lines(lines: Iterator[str], size: int, max_lines: int, min_lines: int = 1) -> list[str]:
    """Take up to `max_lines` lines, stopping after `size` characters once `min_lines` are in."""
    taken = []
    for line in islice(lines, max_lines):
        taken.append(line)
        if (size := size - len(line)) < 0 and len(taken) >= min_lines:
            break
    return taken


@dataclass(frozen=True)
class Text:
    """A rereadable text input. `encoding` is the user's; `fallback` decodes non-UTF-8 lines."""

    name: str
    open: Callable[[], IO[bytes]]
    encoding: str | None = None
    fallback: str | None = None
    max_line_length: int = -1
    """A line of this many characters is an error; -1 means no limit."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_file(cls, path: Path, name: str, encoding: str | None) -> "Text":
        return cls(name, lambda: open_decompressed(path), encoding)

    def lines(self) -> Iterator[str]:
        """Yield the lines. Each ends in a line feed, except possibly the last."""
        encoding = self._encoding()
        errors = "surrogateescape" if encoding is None else "strict"
        with io.TextIOWrapper(self.open(), encoding or "utf-8", errors) as stream:
            try:
                while line := stream.readline(self.max_line_length):
                    if len(line) == self.max_line_length:
                        raise InputError(
                            f"{self.name} has a line of over {len(line):,} characters."
                        )
                    yield line if encoding or line.isascii() else self._decode_fallback(line)
            except UnicodeError:
                raise InputError(f"{self.name} is not valid {encoding} text.") from None

    def _encoding(self) -> str | None:
        with self.open() as stream:
            start = stream.read(512)
        if marked := next(
            (name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None
        ):
            return marked
        if self.encoding or len(_CONTROL.findall(start)) <= max(1, len(start) / 50):
            return self.encoding
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(
            f"{self.name} is not text, nor any other kind of table that eigenmap reads."
        )

    def _decode_fallback(self, line: str) -> str:
        if not _UNDECODED.search(line):
            return line
        if self.fallback:
            return _redecode(line, self.fallback)
        note = (
            f"{self.name} is not UTF-8, and was read as {_DEFAULT_CODE_PAGE}. "
            "If names or labels look wrong, give --encoding."
        )
        if note not in self.notes:
            self.notes.append(note)
        return _UNDECODED.sub(lambda run: _redecode(run[0], _DEFAULT_CODE_PAGE), line)


def _redecode(text: str, encoding: str) -> str:
    return text.encode(errors="surrogateescape").decode(encoding, "replace")
