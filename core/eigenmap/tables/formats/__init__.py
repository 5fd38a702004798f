"""Detect a file's format from its first bytes, and open it as a `Source`."""

import csv
import lzma
import sys
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.tables.blocks import Source
from eigenmap.tables.formats import (
    anndata,
    arff,
    arrays,
    cell_ranger,
    columnar,
    delimited,
    json_records,
    libsvm,
    matrix,
    spreadsheet,
)
from eigenmap.tables.formats.compression import (
    ZIP_MAGIC,
    check_compression,
    open_decompressed,
    temporary_copy,
)
from eigenmap.tables.formats.text import Text
from eigenmap.tables.options import ReadOptions

_READ_ERRORS = (OSError, EOFError, UnicodeError, csv.Error, pa.ArrowException)
_DECOMPRESSION_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError)
# What NumPy, SciPy and h5py raise for a damaged file.
_ARRAY_ERRORS = (ValueError, OverflowError, KeyError, tokenize.TokenError)
_ARROW_MAGIC = (b"ARROW1", b"\xff\xff\xff\xff")
_SEEKABLE_MAGIC = (b"PAR1", *_ARROW_MAGIC, b"\x93NUMPY", b"\x89HDF", ZIP_MAGIC)
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_PICKLE_MAGIC = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@contextmanager
def open_source(
    path: Path, options: ReadOptions, manifest: Manifest | None = None
) -> Iterator[Source]:
    """Open a file, a folder or "-". Inside the context, read failures raise `InputError`."""
    name = "standard input" if str(path) == "-" else str(path)
    with translate_errors(name), ExitStack() as stack:
        if str(path) == "-":
            path = stack.enter_context(temporary_copy(sys.stdin.buffer))
        elif not (path.is_file() or path.is_dir()):
            path = stack.enter_context(temporary_copy(stack.enter_context(path.open("rb"))))
        with translate_errors(name, *_ARRAY_ERRORS):
            if source := _open_by_magic(path, name, options, manifest, stack):
                yield source
                return
        yield _open_text(Text.of_file(path, options.encoding, name), options, manifest)


@contextmanager
def translate_errors(name: str, *others: type[Exception]) -> Iterator[None]:
    """Turn I/O and decoding errors into an `InputError` that names the file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"cannot read {name}: it needs more memory than there is.") from error
    except (*_READ_ERRORS, *_DECOMPRESSION_ERRORS, *others) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {name}: {error.strerror}.") from error
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"cannot read {name}, which is damaged or cut short: {cause:.200}."
        ) from error


def _open_by_magic(
    path: Path, name: str, options: ReadOptions, manifest: Manifest | None, stack: ExitStack
) -> Source | None:
    """Open a folder, or a file that its first bytes identify. Return None for other files."""
    if files := cell_ranger.find_10x_files(path):
        return cell_ranger.open_10x_folder(files, name, manifest)
    if path.is_dir():
        return columnar.open_folder(path)
    check_compression(path, name)
    with open_decompressed(path, name) as stream, path.open("rb") as raw:
        start, raw_start = stream.read(16), raw.read(16)
    if start != raw_start and (start.startswith(_SEEKABLE_MAGIC) or arrays.is_safetensors(start)):
        with open_decompressed(path, name) as stream:
            path = stack.enter_context(temporary_copy(stream))
    fitted = manifest.source if manifest else {}
    if start.startswith(b"\x89HDF"):
        file, key = stack.enter_context(anndata.open_hdf5(path)), options.key or fitted.get("key")
        if anndata.is_anndata(file):
            return anndata.open_anndata(file, name, key, options.embedding)
        return cell_ranger.open_10x_h5(file, name, key, manifest)
    if start.startswith(ZIP_MAGIC) and arrays.is_npz(path):
        return arrays.open_npz(path, name, options, fitted.get("key"))
    if start.startswith((ZIP_MAGIC, _XLS_MAGIC)):
        return spreadsheet.open_spreadsheet(path, name, options, manifest)
    if arrays.is_safetensors(start) and not start.startswith(_SEEKABLE_MAGIC):
        return arrays.open_safetensors(path, name, options, fitted.get("key"))
    if options.key is not None:
        raise InputError(f"--key chooses among a file's sheets or arrays, and {name} has none.")
    if start.startswith(b"PAR1"):
        return columnar.open_parquet(path, name)
    if start.startswith(_ARROW_MAGIC):
        return columnar.open_arrow(path, name)
    if start.startswith(b"\x93NUMPY"):
        return arrays.open_npy(path, name)
    if start.lower().startswith(b"%%matrixmarket"):
        return matrix.open_matrix(matrix.read_matrix_market(path, name), name, "Matrix Market")
    if start.startswith(_PICKLE_MAGIC):
        raise InputError(f"{name} is a pickle, which is unsafe to open: use Parquet or .npy.")
    return None


def _open_text(text: Text, options: ReadOptions, manifest: Manifest | None) -> Source:
    text = replace(text, fallback=manifest.source.get("encoding") if manifest else None)
    if json_records.is_json(text):
        return json_records.open_json(text)
    if arff.is_arff(text):
        return arff.open_arff(text)
    if options.delimiter is None and libsvm.is_libsvm(text.head()[1]):
        return libsvm.open_libsvm(text, manifest)
    return delimited.open_delimited(text, options, manifest)
