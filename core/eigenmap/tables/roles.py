"""Choose the feature, id, label and text columns of a training table."""

from dataclasses import dataclass, field

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.column_types import CODES, IDS, NUMBERS, VECTORS
from eigenmap.tables.columns import SourceColumns
from eigenmap.tables.options import ReadOptions

BESIDE_MATRIX = "beside the matrix"


@dataclass(frozen=True)
class ColumnRoles:
    """The role of each column, by its name in the file."""

    features: list[str]
    vectors: dict[str, int] = field(default_factory=dict)
    """The width of each vector column among the features and the embedding."""
    annotations: dict[str, str] = field(default_factory=dict)
    """The column for each of "id", "label" and "text" that the table has."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The columns that are not features, each with the reason."""
    embedding: list[str] = field(default_factory=list)
    likely_labels: list[str] = field(default_factory=list)
    """The features whose names and values suggest labels."""
    zero_filled: list[int] | None = None
    """If the table lacks some of the model's genes, the position of each feature in the model."""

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
    """Apply --columns, --drop and --embedding, and infer the other roles from the column types."""
    source, first = columns.source, columns.first
    chosen = columns.select(options.columns, "--columns")
    embedding = list(columns.select(options.embedding, "--embedding"))
    if source.label and not options.label_file and source.label not in annotations.values():
        annotations = {"label": source.label} | annotations
    reasons = {name: IDS for name in source.index if name not in chosen}
    reasons |= {name: f"{role}s" for role, name in annotations.items()}
    reasons |= dict.fromkeys(columns.select(options.drop, "--drop"), "dropped")
    reasons |= dict.fromkeys(embedding, "the map")
    unassigned = [name for name in first.cell_names if name not in reasons]
    if chosen:
        types = columns.types([*(name for name in unassigned if name in chosen), *embedding])
        reasons = {name: "not chosen" for name in first.names if name not in chosen} | reasons
    elif first.matrix is not None:
        types = columns.types(embedding)
        reasons |= dict.fromkeys(unassigned, BESIDE_MATRIX)
    else:
        types = columns.types(unassigned + embedding)
        reasons |= _reasons_by_type({name: types[name] for name in unassigned}, source.name)
    features = [name for name in first.names if name not in reasons]
    left_out = {name: reasons[name] for name in first.names if name in reasons}
    if not features:
        found = ", ".join(f"{name!r:.40} ({kind})" for name, kind in list(left_out.items())[:8])
        raise InputError(f"{source.name}, read as {source.form}, has no features: only {found}.")
    ids = [name for name, reason in left_out.items() if reason == IDS]
    return ColumnRoles(
        features,
        {name: columns.vector_width(name) for name, kind in types.items() if kind == VECTORS},
        ({"id": ids[0]} if ids else {}) | annotations,
        left_out,
        embedding,
        [name for name in features if types.get(name) == CODES and name not in options.columns],
    )


def _reasons_by_type(types: dict[str, str], source: str) -> dict[str, str]:
    """Return the columns that are not features, each with the reason."""
    vectors = [name for name, kind in types.items() if kind == VECTORS]
    if len(vectors) > 1:
        several = f"{source} has several columns of vectors, {format_names(vectors)}"
        raise InputError(f"{several}: choose with --columns.")
    others = {name: kind for name, kind in types.items() if kind not in (NUMBERS, CODES, VECTORS)}
    # Next to a vector column, other numbers are metadata, such as a token count.
    numbers = [name for name, kind in types.items() if kind in (NUMBERS, CODES)]
    return others | dict.fromkeys(numbers if vectors else (), "beside the vectors")
