"""Open a file that may be compressed, within the limit on expansion."""

import bz2
import gzip
import io
import lzma
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from eigenmap.tables.limits import SMALL_BYTES, check_expansion

ZIP_MAGIC = b"PK\x03\x04"

# Below the limit, because a decompressor reads ahead, which hides some expansion at first.
_SUSPICIOUS_EXPANSION = 25
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.input_stream(file, compression="zstd"),
}


class _Decompressed(io.RawIOBase):
    """A decompressing `stream` over `file` that counts the bytes on both sides."""

    def __init__(self, file: IO[bytes], stream: Any, name: str) -> None:
        self._file, self._stream, self._name, self.count = file, stream, name, 0

    @property
    def expansion(self) -> float:
        return self.count / self._file.tell()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.count += (count := self._stream.readinto(buffer))
        check_expansion(self._name, self.count, self._file.tell())
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


def open_decompressed(path: Path, name: str) -> IO[bytes]:
    """Open the file for reading, decompressing it if it is compressed or a zip of one file."""
    with path.open("rb") as file:
        start = file.read(8)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):
            return io.BufferedReader(_Decompressed(raw := path.open("rb"), decompress(raw), name))
    if start.startswith(ZIP_MAGIC):
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_expansion(name, unpacked, path.stat().st_size)
            names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
            if len(names) == 1 and not names[0].endswith(".npy"):
                return archive.open(names[0])
    return path.open("rb")


def check_compression(path: Path, name: str) -> None:
    """Refuse a decompression bomb before it is parsed, which takes far longer than unpacking it.

    An ordinary file is unpacked only for its first few megabytes.
    """
    with open_decompressed(path, name) as stream:
        raw = getattr(stream, "raw", None)
        while isinstance(raw, _Decompressed) and stream.read(2**22) and raw.count < 2 * SMALL_BYTES:
            if raw.expansion < _SUSPICIOUS_EXPANSION:
                return


@contextmanager
def temporary_copy(stream: IO[bytes], ending: bytes = b"") -> Iterator[Path]:
    """Copy a pipe or a decompressed stream to a file, for readers that need to seek."""
    with tempfile.TemporaryDirectory(prefix="eigenmap-") as folder:
        with (path := Path(folder) / "table").open("wb") as file:
            shutil.copyfileobj(stream, file)
            file.write(ending)
        yield path
