"""Open a file as the format that its first bytes show."""

import csv
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import Source
from eigenmap.tables.formats import anndata, arrays, columnar, delimited, json_records, spreadsheet
from eigenmap.tables.formats.text import Text, open_unpacked
from eigenmap.tables.options import ReadOptions

_DAMAGE = (pa.ArrowException, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, csv.Error)
_BINARY = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"\x93NUMPY", b"\x89HDF", b"PK\x03\x04")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PICKLES = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@contextmanager
def open_source(
    path: Path, options: ReadOptions, manifest: Manifest | None = None
) -> Iterator[Source]:
    """Within the block, a file that proves unreadable raises `InputError`."""
    name = "standard input" if str(path) == "-" else str(path)
    with plain_errors(name), ExitStack() as stack:
        if path.is_dir():
            yield columnar.open_folder(path)
            return
        if str(path) == "-":
            path = _copy(sys.stdin.buffer, stack)
        elif not path.is_file():
            path = _copy(stack.enter_context(path.open("rb")), stack)
        with open_unpacked(path) as stream:
            start = stream.read(8)
        if start.startswith(_BINARY) and not _starts_with(path, start):
            path = _copy(stack.enter_context(open_unpacked(path)), stack)
        yield _open(path, name, start, options, manifest)


@contextmanager
def plain_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, *_DAMAGE) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}.") from error
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"cannot read {name}, which is damaged or cut short: {cause:.200}."
        ) from error


def _open(
    path: Path, name: str, start: bytes, options: ReadOptions, manifest: Manifest | None
) -> Source:
    fitted = manifest.source if manifest else {}
    if start.startswith(b"\x89HDF"):
        return anndata.open_anndata(path, name, options.key or fitted.get("key"))
    if start.startswith(b"PK\x03\x04") and arrays.is_npz(path):
        return arrays.open_npz(path, name, options.key, fitted.get("key"))
    if start.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        return spreadsheet.open_spreadsheet(path, name, options, manifest)
    if options.key is not None:
        raise InputError(f"--key chooses within an .xlsx, .npz or .h5ad file; {name} is none.")
    if start.startswith(b"PAR1"):
        return columnar.open_parquet(path, name)
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return columnar.open_arrow(path, name)
    if start.startswith(b"\x93NUMPY"):
        return arrays.open_npy(path, name)
    if start.startswith(_PICKLES):
        raise InputError(
            f"{name} is a pickle, which is unsafe to open: save it as Parquet or .npy."
        )
    text = replace(Text.of_file(path, name, options.encoding), fallback=fitted.get("encoding"))
    if json_records.is_json(text):
        return json_records.open_json(text)
    return delimited.open_delimited(text, options, manifest)


def _starts_with(path: Path, start: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(start)) == start


def _copy(stream: IO[bytes], stack: ExitStack) -> Path:
    """A pipe can be read only once, and a packed file only in order."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eigenmap-"))) / "table"
    with path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path
