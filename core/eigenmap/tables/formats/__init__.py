"""Detect a file's format from its first bytes, and open it as a `Source`."""

import csv
import lzma
import sys
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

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
    temporary_copy,
)
from eigenmap.tables.formats.input_file import InputFile
from eigenmap.tables.options import ReadOptions

_READ_ERRORS = (OSError, EOFError, UnicodeError, csv.Error, pa.ArrowException)
# zipfile raises RuntimeError for an encrypted archive, or a compression that it lacks.
_DECOMPRESSION_ERRORS = (zipfile.BadZipFile, RuntimeError, zlib.error, lzma.LZMAError)
# What NumPy, SciPy and h5py raise for a damaged file.
_ARRAY_ERRORS = (ValueError, OverflowError, KeyError, TypeError, tokenize.TokenError)
_PICKLE_MAGIC = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


def _open_hdf5(file: InputFile) -> Source:
    root = file.stack.enter_context(anndata.open_hdf5(file.plain_path))
    opener = anndata.open_anndata if anndata.is_anndata(root) else cell_ranger.open_10x_h5
    return opener(root, file)


def _starts(*magic: bytes) -> Callable[[InputFile], bool]:
    return lambda file: file.magic.startswith(magic)


class _Format(NamedTuple):
    matches: Callable[[InputFile], bool]
    open: Callable[[InputFile], Source]
    has_keys: bool = False
    is_text: bool = False


# The first format that matches opens the file.
_FORMATS = [
    _Format(cell_ranger.is_10x_folder, cell_ranger.open_10x_folder),
    _Format(lambda file: file.path.is_dir(), columnar.open_folder),
    _Format(_starts(b"PAR1"), columnar.open_parquet),
    _Format(_starts(b"ARROW1", b"\xff\xff\xff\xff"), columnar.open_arrow),
    _Format(_starts(b"\x93NUMPY"), arrays.open_npy),
    _Format(_starts(b"\x89HDF"), _open_hdf5, has_keys=True),
    _Format(arrays.is_npz, arrays.open_npz, has_keys=True),
    _Format(_starts(ZIP_MAGIC, b"\xd0\xcf\x11\xe0"), spreadsheet.open_spreadsheet, has_keys=True),
    _Format(arrays.is_safetensors, arrays.open_safetensors, has_keys=True),
    _Format(matrix.is_matrix_market, matrix.open_matrix_market),
    _Format(_starts(*_PICKLE_MAGIC), arrays.refuse_pickle),
    _Format(json_records.is_json, json_records.open_json, is_text=True),
    _Format(arff.is_arff, arff.open_arff, is_text=True),
    _Format(libsvm.is_libsvm, libsvm.open_libsvm, is_text=True),
    _Format(lambda file: True, delimited.open_text_table, is_text=True),
]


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
        if path.is_file():
            check_compression(path, name)
        file = InputFile(path, name, options, manifest, stack)
        found = next(candidate for candidate in _FORMATS if candidate.matches(file))
        if options.key is not None and not found.has_keys:
            raise InputError(f"--key chooses among a file's sheets or arrays, and {name} has none.")
        with translate_errors(name, *(() if found.is_text else _ARRAY_ERRORS)):
            yield found.open(file)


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
