"""Read a source in one pass: assign the column roles, then convert each block to a `Table`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.genes import pad_with_zeros
from eigenmap.manifest import Manifest
from eigenmap.rows import format_names
from eigenmap.tables.blocks import Block, Locator, Source
from eigenmap.tables.columns import SourceColumns
from eigenmap.tables.concat import concat_tables
from eigenmap.tables.convert import dense, feature_rows, to_ids, to_texts
from eigenmap.tables.empty_rows import data_blocks, find_empty_rows, note_totals
from eigenmap.tables.matching import match_roles
from eigenmap.tables.number_parser import NumberParser
from eigenmap.tables.options import ReadOptions
from eigenmap.tables.role_notes import label_notes, text_notes
from eigenmap.tables.roles import ColumnRoles, choose_roles
from eigenmap.tables.table import Table

# Names generated for unnamed columns, by this package or by pandas.
_GENERATED_NAME = re.compile(r"(column |Unnamed: )?\d+|__index_level_\d+__")


class TableReader:
    """An iterator over the batches of a source.

    With a `manifest`, the features are that model's columns, in the model's order. With
    `keep_empty`, empty rows between data rows are kept and marked in `Table.empty`; otherwise they
    are dropped.

    Attributes
    ----------
    options : ReadOptions
        The given options, plus the model's missing-value markers.
    roles : ColumnRoles
        The features and annotations among the source's columns.
    empty_masks : list of ndarray of bool
        For each block read so far, the rows that were dropped as empty. The list stays empty if
        the reader does not drop rows.
    """

    def __init__(
        self, source: Source, options: ReadOptions, manifest: Manifest | None, keep_empty: bool
    ) -> None:
        fitted, self._manifest = manifest.source if manifest else {}, manifest
        options = replace(options, na=[*fitted.get("na", ()), *options.na])
        self._source, self.options, self._keep_empty = source, options, keep_empty
        self._parser = NumberParser(
            options.na,
            options.decimal,
            fitted=fitted.get("decimal") if fitted.get("delimiter") == source.delimiter else None,
            # Semicolons suggest a locale with decimal commas, where 1.234 is ambiguous.
            default=None if source.delimiter == ";" else ".",
        )
        if "header" in source.overruled and options.header is None:
            source.notes.append(
                f"the first row of {source.name} looks like a header, but was read as a row, "
                "as at the fit. If it is a header, give --header."
            )
        self.empty_masks: list[NDArray[np.bool_]] = []
        self._blocks = self._read_blocks()
        first = next(self._blocks, None)
        if manifest is None and (first is None or not len(first)):
            raise InputError(f"{source.name} has no rows.")
        self._first = Block([], [], Locator("", ())) if first is None else first
        self.roles = ColumnRoles(manifest.columns) if manifest and first is None else self._roles()
        names = self.roles.feature_names()
        if manifest is None:
            first_feature, *others = self.roles.features
            is_one_vector = first_feature in self.roles.vectors and not others
            self._columns = names if source.named and not is_one_vector else None
        else:
            self._columns = manifest.columns if manifest.named_columns else None
        in_model = self._columns or [f"x{i}" for i in range(len(names))]
        pairs = () if self.roles.zero_filled else zip(in_model, names, strict=True)
        self._aliases = {in_model: in_file for in_model, in_file in pairs if in_model != in_file}

    def __iter__(self) -> Iterator[Table]:
        """Yield at least one table, which may have no rows."""
        start, seen = 0, set(self._first.names)
        numeric = set(self.roles.features).difference(self.roles.annotations.values())
        for block in chain([self._first], self._blocks):
            if self._source.allows_empty_rows:
                note_totals(block, self._source.notes)
            if not self._manifest and (new := [name for name in block.names if name not in seen]):
                self._source.notes.append(
                    f"{format_names(new)} is not used: the first rows lack it."
                )
                seen.update(new)
            try:
                yield self._table(block)
            except InputError as error:
                error.row = None if error.row is None else start + error.row
                raise
            start += len(block)
            # Once the decimal mark is known to be a point, a float parser cannot misread a cell.
            kind = pa.float64() if self._parser.decimal == "." else pa.int32()
            if self._parser.decimal != "," and not self.roles.vectors:
                self._source.column_types = dict.fromkeys(numeric, kind)

    def read_all(self, *, spill: bool) -> Table:
        """Return all rows in one table. With `spill`, large dense rows are kept on disk."""
        roles, memmap = self.roles, self._source.memmap
        if memmap is not None and roles == ColumnRoles(self._first.names):
            locate = replace(self._first.locate, numbers=range(len(memmap)))
            return replace(self._table(self._first), rows=memmap, place=locate)
        return concat_tables(self, spill)

    def _roles(self) -> ColumnRoles:
        columns, options = SourceColumns(self._source, self._first, self._parser), self.options
        given = {role: columns.find(name, role) for role, name in options.annotations.items()}
        if self._manifest:
            return match_roles(columns, options, given, self._manifest)
        roles = choose_roles(columns, options, given)
        self._source.notes += label_notes(roles) + text_notes(roles, columns)
        return roles

    def _table(self, block: Block) -> Table:
        roles, source = self.roles, self._source
        cells = {role: block.column(name) for role, name in roles.annotations.items()}
        id_column = roles.annotations.get("id", "id")
        rows = feature_rows(block, roles.features, roles.vectors, self._parser)
        if roles.zero_filled and self._columns:
            rows = pad_with_zeros(rows, roles.zero_filled, len(self._columns))
        embedding = None
        if roles.embedding:
            embedding = dense(feature_rows(block, roles.embedding, roles.vectors, self._parser))
        return Table(
            rows=rows,
            embedding=embedding,
            columns=self._columns,
            ids=to_ids(cells["id"]) if "id" in cells else None,
            labels=to_texts(cells["label"], self.options.na) if "label" in cells else None,
            texts=to_texts(cells["text"]) if "text" in cells else None,
            id_column="id" if _GENERATED_NAME.fullmatch(id_column) else id_column,
            left_out=roles.left_out,
            form=source.form + (", decimal commas" if self._parser.decimal == "," else ""),
            notes=source.notes,
            source=self._source_metadata(),
            empty=find_empty_rows(block) if self._keep_empty and source.allows_empty_rows else None,
            place=block.locate,
            aliases=self._aliases,
        )

    def _read_blocks(self) -> Iterator[Block]:
        for block in data_blocks(self._source):
            if self._keep_empty or not self._source.allows_empty_rows:
                yield block
                continue
            self.empty_masks.append(empty := find_empty_rows(block))
            if not empty.any():
                yield block
            elif not empty.all():
                yield block.take(np.flatnonzero(~empty))

    def _source_metadata(self) -> dict[str, Any]:
        """Build `Manifest.source`, which lets later tables be read like this one.

        `others` maps each column that is not a feature to its position. Empty entries are omitted.
        """
        features = self.roles.features
        vectors = {name: width for name, width in self.roles.vectors.items() if name in features}
        metadata = {
            **self.roles.annotations,
            "others": {name: self._first.positions[name] for name in self.roles.left_out},
            "features": features if vectors else None,
            "vectors": vectors,
            "na": list(self.options.na),
            "key": self.options.key,
            "encoding": self.options.encoding,
            "delimiter": self._source.delimiter,
            "overruled": list(self._source.overruled),
            "decimal": self._parser.decimal,
            **self._source.metadata,
        }
        return {name: value for name, value in metadata.items() if value}
