"""Look up a source's columns by name, position or pattern, and inspect their contents."""

import difflib
import fnmatch
import unicodedata
from collections.abc import Iterable, Iterator, KeysView, Sequence
from dataclasses import dataclass

import pyarrow.compute as pc

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.blocks import Block, Source
from eigenmap.tables.column_types import infer_types
from eigenmap.tables.convert import to_lists
from eigenmap.tables.number_parser import NumberParser


@dataclass(frozen=True)
class SourceColumns:
    """The columns of `source`, as found in its `first` block."""

    source: Source
    first: Block
    parser: NumberParser

    def find(self, wanted: str, purpose: str) -> str:
        """Find a column by exact name, then ignoring case and spacing, then by position from 1."""
        names = self.first.names
        if found := match_names([wanted], names):
            return found[wanted]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        advice = f"it has {format_names(names)}"
        if not self.source.named:
            advice = f"it has no header, so give a number from 1 to {len(names)}"
        elif close := difflib.get_close_matches(wanted, names, n=1, cutoff=0.7):
            advice = f"did you mean {close[0]!r}? It has {format_names(names)}"
        message = f"{self.source.name} has no column {wanted!r:.80} for {purpose}: {advice}."
        raise InputError(message, column=wanted)

    def select(self, entries: Sequence[str], flag: str) -> KeysView[str]:
        """Resolve names, wildcard patterns, and comma-separated lists of both, in order."""
        selected, names = [], self.first.positions
        for entry in entries:
            for part in [entry] if entry in names else filter(None, entry.split(",")):
                pattern = "*" in part and part not in names and part.strip().replace("[", "[[]")
                matches = fnmatch.filter(names, pattern) if pattern else []
                selected += matches or [self.find(part, flag)]
        return dict.fromkeys(selected).keys()

    def types(self, names: Sequence[str]) -> dict[str, str]:
        return infer_types(self._blocks(), names, self.parser)

    def vector_width(self, name: str) -> int:
        """Return the most common length, so that an error points at the vector that differs."""
        for block in self._blocks():
            lengths = pc.list_value_length(to_lists(block.column(name), name))
            if len(mode := pc.mode(lengths.filter(pc.greater(lengths, 0)))):
                return mode[0]["mode"].as_py()
        return 0

    def _blocks(self) -> Iterator[Block]:
        """Yield the first block. The source is read again only if a column is empty in it."""
        yield self.first
        yield from self.source.blocks()


def match_names(wanted: Iterable[str], names: Sequence[str]) -> dict[str, str]:
    """Map each wanted name to its match in `names`: exact, or unique up to case and spacing."""
    exact, sought = set(names), list(wanted)
    if exact.issuperset(sought):
        return {name: name for name in sought}
    unmatched: dict[str, list[str]] = {}
    for name in exact.difference(sought):
        unmatched.setdefault(_normalize(name), []).append(name)
    found = {}
    for name in sought:
        if name in exact:
            found[name] = name
        elif len(unmatched.get(_normalize(name), [])) == 1:
            found[name] = unmatched.pop(_normalize(name))[0]
    return found


def _normalize(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
