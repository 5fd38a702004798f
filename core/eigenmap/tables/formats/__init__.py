"""Detect a file's format from its first bytes, and open it as a `Source`."""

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
from eigenmap.tables.formats.text import Text, open_decompressed
from eigenmap.tables.options import ReadOptions

_DECOMPRESSION_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)
_BINARY_MAGIC = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff", b"\x93NUMPY", b"\x89HDF", b"PK\x03\x04")
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_PICKLE_MAGIC = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@contextmanager
def open_source(
    path: Path, options: ReadOptions, manifest: Manifest | None = None
) -> Iterator[Source]:
    """Open a file, a folder or "-". Inside the context, read failures raise `InputError`."""
    name = "standard input" if str(path) == "-" else str(path)
    with translate_errors(name), ExitStack() as stack:
        if path.is_dir():
            yield columnar.open_folder(path)
            return
        if str(path) == "-":
            path = _copy_to_temporary(sys.stdin.buffer, stack)
        elif not path.is_file():
            path = _copy_to_temporary(stack.enter_context(path.open("rb")), stack)
        yield _open(path, name, options, manifest, stack)


@contextmanager
def translate_errors(name: str) -> Iterator[None]:
    """Turn I/O and decoding errors into an `InputError` that names the file."""
    try:
        yield
    except (OSError, UnicodeError, csv.Error, pa.ArrowException, *_DECOMPRESSION_ERRORS) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}.") from error
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"cannot read {name}, which is damaged or cut short: {cause:.200}."
        ) from error


def _open(
    path: Path, name: str, options: ReadOptions, manifest: Manifest | None, stack: ExitStack
) -> Source:
    with open_decompressed(path) as stream, path.open("rb") as raw:
        start = stream.read(8)
        if start.startswith(_BINARY_MAGIC) and raw.read(8) != start:
            path = _copy_to_temporary(stack.enter_context(open_decompressed(path)), stack)
    fitted = manifest.source if manifest else {}
    if start.startswith(b"\x89HDF"):
        return anndata.open_anndata(path, name, options.key or fitted.get("key"), stack)
    if start.startswith(b"PK\x03\x04") and arrays.is_npz(path):
        return arrays.open_npz(path, name, options.key, fitted.get("key"))
    if start.startswith((b"PK\x03\x04", _XLS_MAGIC)):
        return spreadsheet.open_spreadsheet(path, name, options, manifest)
    if options.key is not None:
        raise InputError(f"--key applies to .xlsx, .npz and .h5ad files; {name} is not one.")
    if start.startswith(b"PAR1"):
        return columnar.open_parquet(path, name)
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return columnar.open_arrow(path, name)
    if start.startswith(b"\x93NUMPY"):
        return arrays.open_npy(path, name)
    if start.startswith(_PICKLE_MAGIC):
        raise InputError(f"{name} is a pickle, which is unsafe to open: use Parquet or .npy.")
    text = replace(Text.of_file(path, name, options.encoding), fallback=fitted.get("encoding"))
    if json_records.is_json(text):
        return json_records.open_json(text)
    return delimited.open_delimited(text, options, manifest)


def _copy_to_temporary(stream: IO[bytes], stack: ExitStack) -> Path:
    """Copy a pipe or a decompressed stream to a file, so that it can be reread and seeked."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="eigenmap-"))) / "table"
    with path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path
