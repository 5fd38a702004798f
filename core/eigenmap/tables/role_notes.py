"""Notes about a training table's columns that may need a flag."""

import shlex

from eigenmap.tables.column_types import TEXT
from eigenmap.tables.columns import SourceColumns
from eigenmap.tables.convert import to_texts
from eigenmap.tables.roles import BESIDE_MATRIX, ColumnRoles

# Fewer words a cell, on average, are more likely a category or a name than a text.
_SENTENCE_WORDS = 4


def label_notes(roles: ColumnRoles) -> list[str]:
    """Name every feature that looks like a label: one that is missed distorts the map."""
    names = roles.likely_labels
    subject = "looks like a label, but is a feature"
    if len(names) > 1:
        subject = "look like labels, but are features"
    advice = "use --label COL for a label, and --drop COL to leave one out"
    return [f"{', '.join(map(repr, names))} {subject}: {advice}."] if names else []


def text_notes(roles: ColumnRoles, columns: SourceColumns) -> list[str]:
    """Suggest the column with the most words. Unless it is beside vectors, it needs sentences."""
    unused = [name for name, reason in roles.left_out.items() if reason in (TEXT, BESIDE_MATRIX)]
    if not unused or "text" in roles.annotations:
        return []
    samples = {name: to_texts(columns.first.column(name)[:100]) for name in unused}
    words = {name: len(" ".join(texts).split()) / len(texts) for name, texts in samples.items()}
    name = max(words, key=words.__getitem__)
    if words[name] < _SENTENCE_WORDS and roles.features[0] not in roles.vectors:
        return []
    return [f"{name!r} holds texts, which are not kept; --text {shlex.quote(name)} keeps them."]
