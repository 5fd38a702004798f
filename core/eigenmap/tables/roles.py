"""Choose the feature, id, label and text columns of a training table."""

import shlex
from dataclasses import dataclass, field

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap.tables.column_types import CODES, IDS, NUMBERS, TEXT, VECTORS
from eigenmap.tables.columns import SourceColumns
from eigenmap.tables.convert import to_texts
from eigenmap.tables.options import ReadOptions

# Fewer words a cell, on average, are more likely a category or a name than a text.
_SENTENCE_WORDS = 4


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
    notes: list[str] = field(default_factory=list, compare=False)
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
    """Apply --columns and --drop, and infer the remaining roles from the column types."""
    source, first = columns.source, columns.first
    chosen = columns.select(options.columns, "--columns")
    embedding = columns.select(options.embedding, "--embedding")
    if source.label and not options.label_file and source.label not in annotations.values():
        annotations = {"label": source.label} | annotations
    excluded = {name: IDS for name in source.index if name not in chosen}
    excluded |= {name: f"{role}s" for role, name in annotations.items()}
    excluded |= dict.fromkeys(columns.select(options.drop, "--drop"), "dropped")
    excluded |= dict.fromkeys(embedding, "the map")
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
        numeric = [name for name in candidates if types[name] in (NUMBERS, CODES)]
        # Next to a vector column, other numbers are metadata, such as a token count.
        features = [name for name in candidates if types[name] == VECTORS] or numeric
        if len(features) > 1 and features is not numeric:
            several = f"{source.name} has several columns of vectors, {format_names(features)}"
            raise InputError(f"{several}: choose with --columns.")
        reasons = types | dict.fromkeys(numeric, "beside the vectors")
    used = set(features)
    left_out = {n: excluded.get(n) or reasons[n] for n in first.names if n not in used}
    if not features:
        found = ", ".join(f"{name!r:.40} ({kind})" for name, kind in list(left_out.items())[:8])
        raise InputError(f"{source.name}, read as {source.form}, has no features: only {found}.")
    types |= columns.types(list(embedding))
    vectors = {
        n: columns.vector_width(n) for n in [*features, *embedding] if types.get(n) == VECTORS
    }
    ids = [name for name, reason in left_out.items() if reason == IDS]
    annotations = ({"id": ids[0]} if ids else {}) | annotations
    notes = _label_note([n for n in features if types.get(n) == CODES and n not in options.columns])
    if "text" not in annotations:
        unused = [name for name in candidates if left_out.get(name) in (TEXT, "beside the matrix")]
        notes += _text_note(columns, unused, beside_vectors=features[0] in vectors)
    return ColumnRoles(features, vectors, annotations, left_out, list(embedding), notes)


def _label_note(names: list[str]) -> list[str]:
    """Name every such column: one that is missed distorts the map."""
    subject = "looks like a label, but is" if len(names) == 1 else "look like labels, but are"
    advice = "used as a feature: use --label COL for a label, and --drop COL to leave one out"
    return [f"{', '.join(map(repr, names))} {subject} {advice}."] if names else []


def _text_note(columns: SourceColumns, names: list[str], beside_vectors: bool) -> list[str]:
    """Suggest the column with the most words. Unless it is beside vectors, it needs sentences."""
    samples = {name: to_texts(columns.first.column(name)[:100]) for name in names}
    words = {name: len(" ".join(texts).split()) / len(texts) for name, texts in samples.items()}
    name = max(words, key=words.__getitem__, default=None)
    if name is None or (words[name] < _SENTENCE_WORDS and not beside_vectors):
        return []
    return [f"{name!r} holds texts, which are not kept; --text {shlex.quote(name)} keeps them."]
