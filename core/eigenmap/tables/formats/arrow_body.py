"""Read an untrusted Arrow body: check its decompressed size first, then validate its buffers."""

import struct
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from eigenmap.errors import InputError
from eigenmap.tables.blocks import Source
from eigenmap.tables.formats.columnar import batches_to_blocks, ipc_batches, pandas_index
from eigenmap.tables.table import TooManyRowsError

# Compression and dictionary encoding let a small body expand to any size.
MAX_DECOMPRESSED_BYTES = 2**28


def open_arrow_body(content: bytes, name: str, max_rows: int, max_columns: int) -> Source:
    # An IPC file is a stream between a marker and a footer. Ignore the footer's untrusted offsets.
    stream = content[8:] if content.startswith(b"ARROW1") else content
    if not stream.startswith(b"\xff\xff\xff\xff"):
        raise InputError(f"{name} is not an Arrow IPC stream or file.")
    too_large = f"{name} unpacks to more than the {MAX_DECOMPRESSED_BYTES // 2**20} MiB allowed."
    try:
        if sum(_decompressed_sizes(stream)) > MAX_DECOMPRESSED_BYTES:
            raise TooManyRowsError(too_large)
    except struct.error:
        raise InputError(f"cannot read {name}, which is damaged or cut short.") from None
    batches, count = [], 0
    for batch in ipc_batches(pa.BufferReader(stream)):
        if (count := count + len(batch)) > max_rows:
            raise TooManyRowsError(f"{name} has more than the {max_rows:,} rows allowed.")
        if batch.num_columns > max_columns:
            raise InputError(f"{name} has more than the {max_columns:,} columns allowed.")
        batch.validate(full=True)
        batches.append(batch)
    table = pa.Table.from_batches(batches)
    if sum(map(_decoded_size, table.columns)) > MAX_DECOMPRESSED_BYTES:
        raise TooManyRowsError(too_large)
    joined = table.combine_chunks().to_batches() or batches
    return Source(
        name=name,
        form="Arrow",
        blocks=lambda: batches_to_blocks(joined, name),
        index=pandas_index(table.schema),
    )


def _decoded_size(column: pa.ChunkedArray) -> int:
    """Return an upper bound, in bytes, on a dictionary column's size once it is decoded."""
    if not pa.types.is_dictionary(column.type):
        return 0
    try:
        longest = (pc.max(pc.binary_length(c.dictionary)) for c in column.chunks)
        return len(column) * max(length.as_py() or 0 for length in longest)
    except pa.ArrowNotImplementedError:
        return (
            len(column) * 8
            if pa.types.is_primitive(column.type.value_type)
            else len(column) * column.nbytes
        )


def _decompressed_sizes(stream: bytes) -> Iterator[int]:
    """Yield the declared size of each compressed buffer.

    pyarrow reveals it only by decompressing, so this walks the flatbuffer defined in Message.fbs.
    """
    for message in pa.ipc.MessageReader.open_stream(pa.BufferReader(stream)):
        if message.type == "schema":
            continue
        metadata = message.metadata.to_pybytes()
        batch = _child(metadata, _unpack("<I", metadata, 0), 2)
        if message.type == "dictionary":
            batch = _child(metadata, batch, 1)
        if _child(metadata, batch, 3) and (buffers := _child(metadata, batch, 2)):
            for entry in range(_unpack("<I", metadata, buffers)):
                offset, length = struct.unpack_from("<qq", metadata, buffers + 4 + 16 * entry)
                yield max(0, _unpack("<q", message.body, offset)) if length else 0


def _child(flatbuffer: bytes, table: int, field: int) -> int:
    """Return the offset of the table or vector in a flatbuffer table's field, or 0 if unset."""
    vtable, slot = table - _unpack("<i", flatbuffer, table), 4 + 2 * field
    if slot >= _unpack("<H", flatbuffer, vtable):
        return 0
    offset = _unpack("<H", flatbuffer, vtable + slot)
    return offset and table + offset + _unpack("<I", flatbuffer, table + offset)


def _unpack(layout: str, buffer: bytes, position: int) -> int:
    return struct.unpack_from(layout, buffer, position)[0]
