"""Read a file, a folder or standard input, either whole or in batches."""

import os
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

import numpy as np

from eigenmap.manifest import Manifest
from eigenmap.tables.empty_rows import data_blocks, find_empty_rows
from eigenmap.tables.formats import open_source
from eigenmap.tables.label_file import read_labels
from eigenmap.tables.options import ReadOptions
from eigenmap.tables.reader import TableReader
from eigenmap.tables.table import Table


def read_table(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    manifest: Manifest | None = None,
) -> Table:
    """Read a whole table; the path "-" is standard input. A large table is memory-mapped.

    With a `manifest`, the features are that model's columns. Without one, they are inferred.
    """
    options = options or ReadOptions()
    with open_source(Path(path), options, manifest) as source:
        reader = TableReader(source, options, manifest, keep_empty=False)
        table = reader.read_all(spill=True)
        if options.label_file is None:
            return table
        empty = np.concatenate(reader.empty_masks or [np.zeros(len(table), bool)])
        labels = read_labels(options.label_file, reader.options, empty, table.notes)
        return replace(table, labels=labels[~empty])


def read_batches(
    path: str | os.PathLike[str], manifest: Manifest, options: ReadOptions | None = None
) -> Generator[Table, None, None]:
    """Yield the model's columns in batches of a few megabytes; there is at least one batch.

    Empty rows (only delimiters) are kept and marked in `Table.empty`, unless they end the file.
    """
    options = options or ReadOptions()
    with open_source(Path(path), options, manifest) as source:
        reader = TableReader(source, options, manifest, keep_empty=True)
        if options.label_file is None:
            yield from reader
            return
        # Whether the label file has a header depends on the number of rows, so count them first.
        masks = [find_empty_rows(b) & source.allows_empty_rows for b in data_blocks(source)]
        empty = np.concatenate([np.empty(0, bool), *masks])
        labels = read_labels(options.label_file, reader.options, empty, source.notes)
        start = 0
        for table in reader:
            yield replace(table, labels=labels[start : (start := start + len(table))])
