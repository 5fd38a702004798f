"""Read the rows of standard input as they arrive, without waiting for its end."""

import os
import re
import stat
import sys
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from eigenmap.errors import InputError
from eigenmap.manifest import Manifest
from eigenmap.tables import ReadOptions, Table, read_batches

_NAME = "standard input"
_READ_BYTES = 2**20
# A record that is longer than this is taken for an unclosed quote, or for a format without lines.
_MAX_RECORD_BYTES = 2**26
# The first row is looked for among this many records.
_MAX_PREAMBLE_RECORDS = 200
# Binary files and UTF-16 start with control characters. A JSON document starts with a bracket
# that its first line leaves open.
_NOT_LINES = re.compile(
    rb"(?s:.{0,15})[\x00-\x08\x0e-\x1f]|BZh|\(\xb5/\xfd|%%"
    rb"|\s*[\[{][^\]}\n]*\n|\s*\[\s*[\[{]"
)
_QUOTED_FIELD = re.compile(rb'(?<![^,;\t|\n])"(?:[^"]|"")*+"?')
_LINE_NUMBER = re.compile(r"(?<=\bline )[\d,]*\d")
_LINE = re.compile(rb"[^\n]*\n")


def follow(manifest: Manifest, options: ReadOptions) -> Generator[Table, None, None]:
    """Yield the complete rows that have arrived, whenever there are some.

    Only a pipe or terminal with one record a line can be followed; other input is read to its end.
    """
    if not _is_pipe() or options.label_file is not None:
        yield from read_batches("-", manifest, options)
        return
    chunks = iter(lambda: os.read(sys.stdin.fileno(), _READ_BYTES), b"")
    start = b""
    while b"\n" not in start and len(start) < _MAX_RECORD_BYTES and (chunk := next(chunks, b"")):
        start += chunk
    with tempfile.TemporaryDirectory() as folder:
        parser = _PartParser(Path(folder) / "input", manifest, options)
        if _NOT_LINES.match(start):
            yield from parser.read(chain([start], chunks))
        else:
            yield from parser.read_parts(_complete_records(chain([start], chunks)))


class _PartParser:
    """Parses parts of the input through a temporary file, with the readers that files use."""

    def __init__(self, path: Path, manifest: Manifest, options: ReadOptions) -> None:
        self._path, self._manifest, self._options = path, manifest, options

    def read(self, chunks: Iterator[bytes] | list[bytes], n_lines: int = 0) -> Iterator[Table]:
        """`n_lines` is added to the line numbers in messages."""

        def reword(message: str) -> str:
            message = message.replace(str(self._path), _NAME)
            return _LINE_NUMBER.sub(lambda m: str(int(m[0].replace(",", "")) + n_lines), message, 1)

        with self._path.open("wb") as file:
            file.writelines(chunks)
        try:
            for table in read_batches(self._path, self._manifest, self._options):
                place = lambda row, original=table.place: reword(original(row))  # noqa: E731
                yield replace(table, place=place, notes=[reword(note) for note in table.notes])
        except InputError as error:
            raise InputError(reword(str(error))) from None

    def read_parts(self, parts: Iterator[list[bytes]]) -> Iterator[Table]:
        """Each part is read after the input's first records, which hold any header.

        Whether a line is a header can depend on the next one, so those records include a row.
        That row is dropped from every part but the first.
        """
        pending: list[bytes] = []
        head = None
        for records in parts:
            pending += records
            if head := self._head(pending):
                break
        yield from self.read(pending)
        if head is None:
            return
        n_records, n_rows = head
        n_lines = sum(record.count(b"\n") for record in pending[n_records:])
        for records in parts:
            tables = self.read(pending[:n_records] + records, n_lines)
            yield _without_first(next(tables), n_rows)
            yield from tables
            n_lines += sum(record.count(b"\n") for record in records)

    def _head(self, records: list[bytes]) -> tuple[int, int] | None:
        """The fewest records, from two, that hold a row, and how many rows they hold."""
        for count in range(2, min(len(records), _MAX_PREAMBLE_RECORDS) + 1):
            try:
                if n_rows := sum(len(table) for table in self.read(records[:count])):
                    return count, n_rows
            except InputError:
                if (
                    not records[count - 1].startswith((b"#", b"%", b"@"))
                    and records[count - 1].strip()
                ):
                    raise
        return None


def _is_pipe() -> bool:
    try:
        return not stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    except (OSError, ValueError, AttributeError):
        return False


def _complete_records(chunks: Iterator[bytes]) -> Iterator[list[bytes]]:
    """Cut the input at line ends that are outside quoted fields."""
    rest, is_json = b"", None
    for chunk in chunks:
        rest += chunk
        is_json = (
            rest.lstrip(b"\xef\xbb\xbf \r\n").startswith((b"{", b"["))
            if is_json is None
            else is_json
        )
        masked = rest if is_json else _QUOTED_FIELD.sub(lambda m: b"_" * len(m[0]), rest)
        end = masked.rfind(b"\n") + 1
        if end:
            yield [rest[slice(*line.span())] for line in _LINE.finditer(masked, 0, end)]
        if len(rest := rest[end:]) > _MAX_RECORD_BYTES:
            raise InputError(f"{_NAME} has a record of over 64 MB: is a quote left open?")
    if rest:
        yield [rest]


def _without_first(table: Table, count: int) -> Table:
    names = ("rows", "ids", "labels", "texts", "empty")
    kept = {name: v[count:] for name in names if (v := getattr(table, name)) is not None}
    return replace(table, **kept, place=lambda row: table.place(row + count))
