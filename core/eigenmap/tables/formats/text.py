"""Decode a file to lines, handling byte-order marks, code pages and line ends."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import IO

from eigenmap.errors import InputError
from eigenmap.tables.formats.compression import open_decompressed
from eigenmap.tables.limits import LINE_LENGTH, Limit

HEAD_LINES = 60
_HEAD_CHARACTERS = 2**18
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


def split_lines(chunk: str) -> list[str]:
    """Split after each line feed. `str.splitlines` would also split at other control characters."""
    return io.StringIO(chunk).readlines()


@dataclass(frozen=True)
class Text:
    """A rereadable text input. `encoding` is the user's; `fallback` decodes non-UTF-8 lines."""

    name: str
    open: Callable[[], IO[bytes]]
    encoding: str | None = None
    fallback: str | None = None
    line_limit: Limit | None = LINE_LENGTH
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_file(cls, path: Path, encoding: str | None = None) -> "Text":
        return cls(str(path), lambda: open_decompressed(path, str(path)), encoding)

    @contextmanager
    def reader(self) -> Iterator[Callable[[int], str]]:
        """Yield `read(size)`, which returns `size` characters and the rest of the last line.

        Lines end in a line feed, except possibly the last. After that, `read` returns "".
        """
        encoding, limit = self._encoding(), self.line_limit
        errors = "surrogateescape" if encoding is None else "strict"
        longest = limit.value if limit else 2**62

        def read(size: int) -> str:
            try:
                chunk = stream.read(min(size, longest)) + stream.readline(longest + 1)
            except UnicodeError:
                raise InputError(f"{self.name} is not valid {encoding} text.") from None
            if limit and len(chunk) > longest:
                length = len(chunk) - 1 - chunk.rfind("\n", 0, -1)
                limit.check(length, f"{self.name} has a line of")
            if encoding or chunk.isascii() or not _UNDECODED.search(chunk):
                return chunk
            return "".join(map(self._decode_fallback, split_lines(chunk)))

        with io.TextIOWrapper(self.open(), encoding or "utf-8", errors) as stream:
            yield read

    def lines(self) -> Iterator[str]:
        with self.reader() as read:
            while line := read(0):
                yield line

    def chunks(self, size: int) -> Iterator[dict[int, str]]:
        """Yield the non-blank lines by their numbers, about `size` characters at a time."""
        with self.reader() as read:
            start = 1
            while lines := split_lines(read(size)):
                if filled := {n: line for n, line in enumerate(lines, start) if not line.isspace()}:
                    yield filled
                start += len(lines)

    def start(self) -> str:
        """Return the first few thousand characters, whatever the length of the lines."""
        with self.open() as stream:
            return stream.read(2**14).decode(self._encoding() or "utf-8", "replace")

    def head(self) -> tuple[int, list[str]]:
        """Return the number of leading blank lines, and the next lines: three or more, if any."""
        lines, head, size = self.lines(), [], 0
        blank, first = next(((n, x) for n, x in enumerate(lines) if not x.isspace()), (0, ""))
        for line in islice(chain([first], lines), HEAD_LINES if first else 0):
            head.append(line)
            if (size := size + len(line)) > _HEAD_CHARACTERS and len(head) >= 3:
                break
        return blank, head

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
