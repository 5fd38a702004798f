"""Parquet files, folders of them, and Arrow IPC files and streams."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.blocks import Block, Locator, Source, block_rows, unique_names
from eigenmap.tables.formats.input_file import InputFile


def open_parquet(file: InputFile, groups: range | None = None) -> Source:
    """Open the whole file, or only the row groups in `groups`."""
    path, name = file.plain_path, file.name
    with _parquet(path) as parquet:
        earlier = map(parquet.metadata.row_group, range(groups.start if groups else 0))
        first_row = sum(group.num_rows for group in earlier)

    def blocks() -> Iterator[Block]:
        return batches_to_blocks(_parquet_batches(path, groups), name, first_row)

    return Source(
        name=name, form="Parquet", blocks=blocks, index=pandas_index(_parquet_schema(path))
    )


def open_folder(input_file: InputFile) -> Source:
    """Open the folder's files as one table. A KEY=VALUE subfolder adds a column, as in Hive."""
    files = parquet_files(folder := input_file.path)
    schema = _parquet_schema(files[0])

    def batches(file: Path) -> Iterator[pa.RecordBatch]:
        if differing := sorted(set(_parquet_schema(file).names) ^ set(schema.names)):
            raise InputError(
                f"only one of {files[0]} and {file} has the column {format_names(differing)}."
            )
        pairs = (part.partition("=") for part in file.parent.relative_to(folder).parts)
        keys = {key: unquote(value) for key, _, value in pairs if value and key not in schema.names}
        for batch in _parquet_batches(file):
            for key, value in keys.items():
                codes = np.zeros(len(batch), np.int8)
                batch = batch.append_column(key, pa.DictionaryArray.from_arrays(codes, [value]))
            yield batch

    def blocks() -> Iterator[Block]:
        filled = [file for file in files if _parquet(file).metadata.num_rows]
        for file in filled or files[:1]:
            yield from batches_to_blocks(batches(file), str(file))

    form = f"{len(files):,} Parquet file{'s' * (len(files) > 1)}"
    return Source(name=str(folder), form=form, blocks=blocks, index=pandas_index(schema))


def parquet_files(folder: Path) -> list[Path]:
    """List the files in natural order (part-2 before part-10), skipping .* and _* entries."""

    def order(file: Path) -> list[str | int]:
        return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]+)", str(file)))]

    files = [
        file
        for file in folder.rglob("*")
        if file.suffix.lower() in (".parquet", ".parq", ".pq") and file.is_file()
        if not any(part.startswith((".", "_")) for part in file.relative_to(folder).parts)
    ]
    if not files:
        raise InputError(f"{folder} is a folder, and has no .parquet files, nor a 10x matrix.mtx.")
    return sorted(files, key=order)


def open_arrow(file: InputFile) -> Source:
    def batches() -> Iterator[pa.RecordBatch]:
        with pa.OSFile(str(file.plain_path)) as stream:
            yield from ipc_batches(stream)

    name, index = file.name, pandas_index(next(batches()).schema)
    return Source(
        name=name, form="Arrow", blocks=lambda: batches_to_blocks(batches(), name), index=index
    )


def ipc_batches(file: pa.NativeFile) -> Iterator[pa.RecordBatch]:
    """Yield the batches of a file or stream, then an empty one that carries the schema."""
    is_file = file.read(6) == b"ARROW1"
    file.seek(0)
    reader = pa.ipc.open_file(file) if is_file else pa.ipc.open_stream(file)
    yield from map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
    yield pa.RecordBatch.from_pylist([], reader.schema)


def batches_to_blocks(
    batches: Iterable[pa.RecordBatch], name: str, first_row: int = 0
) -> Iterator[Block]:
    """Split batches into blocks. An empty block is yielded only if there are no rows at all."""
    start, batch = first_row, None
    for batch in batches:
        size = block_rows(batch.nbytes // (8 * len(batch) or 1))
        for offset in range(0, len(batch), size):
            yield (block := _block(batch.slice(offset, size), name, start))
            start += len(block)
    if batch is not None and start == first_row:
        yield _block(batch, name, 0)


def pandas_index(schema: pa.Schema) -> list[str]:
    """Return the columns in which pandas stored the frame's index."""
    try:
        columns = json.loads(schema.metadata[b"pandas"])["index_columns"]
        return [name for name in columns if isinstance(name, str) and name in schema.names]
    except (TypeError, KeyError, ValueError):
        return []


def _block(batch: pa.RecordBatch, name: str, start: int) -> Block:
    locate = Locator.of_rows(name, start, len(batch))
    if any(map(pa.types.is_struct, batch.schema.types)):
        table = pa.Table.from_batches([batch]).flatten()
        cells = [column.combine_chunks() for column in table.columns]
        return Block(unique_names(table.column_names), cells, locate)
    return Block(unique_names(batch.column_names), batch.columns, locate)


def _parquet(path: Path) -> "pa.parquet.ParquetFile":
    import pyarrow.parquet

    # With pre-buffering, a whole row group would be loaded before its first batch.
    return pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**16)


def _parquet_schema(path: Path) -> pa.Schema:
    with _parquet(path) as file:
        return file.schema_arrow


def _parquet_batches(path: Path, groups: range | None = None) -> Iterator[pa.RecordBatch]:
    with _parquet(path) as file:
        for group in groups or range(file.num_row_groups):
            metadata = file.metadata.row_group(group)
            cells = sum(metadata.column(i).num_values for i in range(metadata.num_columns))
            size = block_rows(cells // max(metadata.num_rows, 1))
            yield from file.iter_batches(size, [group], use_threads=False)
        yield pa.RecordBatch.from_pylist([], file.schema_arrow)
