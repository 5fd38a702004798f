"""Choose the feature, id, label and text columns of a training table."""

from dataclasses import dataclass, field

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.column_types import IDS, NUMBERS, VECTORS
from eigenmap.tables.columns import SourceColumns
from eigenmap.tables.options import ReadOptions


@dataclass(frozen=True)
class ColumnRoles:
    """The role of each column, by its name in the file."""

    features: list[str]
    vectors: dict[str, int] = field(default_factory=dict)
    """The width of each feature that is a vector column."""
    annotations: dict[str, str] = field(default_factory=dict)
    """The column for each of "id", "label" and "text" that the table has."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The columns that are not features, each with the reason."""

    def feature_names(self) -> list[str]:
        """Return one name per matrix column. A vector column expands to NAME_1, NAME_2, ..."""
        names = []
        for name in self.features:
            width = self.vectors.get(name)
            names += [name] if width is None else [f"{name}_{i + 1}" for i in range(width)]
        return names


def choose_roles(
    columns: SourceColumns, options: ReadOptions, annotations: dict[str, str]
) -> ColumnRoles:
    """Apply --columns and --drop, and infer the remaining roles from the column types."""
    source, first = columns.source, columns.first
    chosen = columns.select(options.columns, "--columns")
    excluded = {name: IDS for name in source.index if name not in chosen}
    excluded |= {name: f"{role}s" for role, name in annotations.items()}
    excluded |= dict.fromkeys(columns.select(options.drop, "--drop"), "dropped")
    candidates = [name for name in first.names if name not in excluded]
    if chosen:
        features = [name for name in candidates if name in chosen]
        types = columns.types([name for name in first.cell_names if name in chosen])
        reasons = dict.fromkeys(candidates, "not chosen")
    elif first.matrix is not None:
        types, features = {}, [n for n in candidates if first.positions[n] < first.matrix_width]
        reasons = dict.fromkeys(candidates, "beside the matrix")
    else:
        types = columns.types(candidates)
        # Next to a vector column, other numbers are metadata, such as a token count.
        if len(features := [name for name in candidates if types[name] == VECTORS]) > 1:
            several = f"{source.name} has several columns of vectors, {format_names(features)}"
            raise InputError(f"{several}: choose with --columns.")
        features = features or [name for name in candidates if types[name] == NUMBERS]
        reasons = {n: "beside the vectors" if t == NUMBERS else t for n, t in types.items()}
    used = set(features)
    left_out = {n: excluded.get(n) or reasons[n] for n in first.names if n not in used}
    if not features:
        found = ", ".join(f"{name!r:.40} ({kind})" for name, kind in list(left_out.items())[:8])
        raise InputError(f"{source.name}, read as {source.form}, has no features: only {found}.")
    vectors = {name: columns.vector_width(name) for name in features if types.get(name) == VECTORS}
    ids = [name for name, reason in left_out.items() if reason == IDS]
    return ColumnRoles(features, vectors, ({"id": ids[0]} if ids else {}) | annotations, left_out)
