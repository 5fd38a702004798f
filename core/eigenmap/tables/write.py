"""Write results in batches. Output files are replaced atomically."""

import gzip
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np
import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.tables.encode import csv_bytes

# Smaller row groups are slow to read, and the writer holds each group's metadata in memory.
_GROUP_ROWS = 2**16
_JSON_ROWS = 2**10

Frames = Iterable[pa.Table]


def write_frames(frames: Frames, path: Path | None) -> None:
    """Write one or more frames in the format of `path`'s suffix, or as CSV to standard output."""
    if path is None:
        sys.stdout.flush()
        _write_csv(frames, sys.stdout.buffer)
        return
    suffix = next((suffix for suffix in _WRITERS if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(f"cannot write {path}: its name must end in {SUFFIXES}.")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder.")
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        _WRITERS[suffix](frames, file)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling of `path` to write to, and rename it to `path` on success.

    The caller may create a file or a folder there. It is removed on failure.
    """
    target = path.resolve()
    temporary = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from error
    finally:
        if temporary.is_dir():
            shutil.rmtree(temporary, ignore_errors=True)
        elif temporary.exists():
            temporary.unlink()


def _write_csv(frames: Frames, file: Any) -> None:
    for number, frame in enumerate(frames):
        file.write(csv_bytes(frame, header=number == 0))


def _write_gzip_csv(frames: Frames, file: IO[bytes]) -> None:
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file) as compressed:
        _write_csv(frames, compressed)


def _write_parquet(frames: Frames, file: IO[bytes]) -> None:
    import pyarrow.parquet

    pending = iter(frames)
    group = next(pending)
    with pyarrow.parquet.ParquetWriter(file, group.schema, use_dictionary=False) as writer:
        for frame in pending:
            if len(group) >= _GROUP_ROWS:
                writer.write_table(group)
                group = group.schema.empty_table()
            try:
                group = pa.concat_tables([group, frame.cast(group.schema)])
            except pa.ArrowInvalid:
                raise InputError("the ids mix numbers and text: write CSV instead.") from None
        writer.write_table(group)


def _write_json_lines(frames: Frames, file: IO[bytes]) -> None:
    encoder = msgspec.json.Encoder()
    for frame in frames:
        # Cast through text, so that the float32 0.1 is not written as 0.10000000149.
        columns = [
            column.cast(pa.string()).cast(pa.float64()) if column.type == pa.float32() else column
            for column in frame.columns
        ]
        for batch in pa.table(columns, frame.column_names).to_batches(_JSON_ROWS):
            file.write(encoder.encode_lines(batch.to_pylist()))


def _write_npy(frames: Frames, file: IO[bytes]) -> None:
    """Write float32, with NaN for null.

    The header is rewritten at the end; NumPy pads it so that the row count can grow in place.
    """

    def write_header(count: int, width: int) -> None:
        header = {"descr": "<f4", "fortran_order": False, "shape": (count, width)}
        np.lib.format.write_array_header_1_0(file, header)

    count = width = 0
    for frame in frames:
        if not width:
            write_header(0, width := frame.num_columns)
        columns = [column.cast(pa.float32()).to_numpy() for column in frame.columns]
        file.write(np.column_stack(columns).astype("<f4").tobytes())
        count += len(frame)
    file.seek(0)
    write_header(count, width)


_WRITERS: dict[str, Callable[[Frames, IO[bytes]], None]] = {
    ".csv": _write_csv,
    ".csv.gz": _write_gzip_csv,
    ".parquet": _write_parquet,
    ".jsonl": _write_json_lines,
    ".npy": _write_npy,
}
SUFFIXES = ", ".join([*_WRITERS, ".h5ad"])
