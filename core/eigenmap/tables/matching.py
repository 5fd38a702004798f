"""Match the columns of a new table to those of a fitted model.

`fitted` is the model's `Manifest.source`, which records how the training table was read.
"""

from dataclasses import replace
from typing import Any

from eigenmap.errors import InputError
from eigenmap.genes import absent_genes_note
from eigenmap.manifest import Manifest
from eigenmap.rows import format_names
from eigenmap.tables.column_types import IDS, VECTORS, infer_types
from eigenmap.tables.columns import SourceColumns, match_names
from eigenmap.tables.options import ANNOTATIONS, ReadOptions
from eigenmap.tables.roles import ColumnRoles, choose_roles


def match_roles(
    columns: SourceColumns, options: ReadOptions, annotations: dict[str, str], manifest: Manifest
) -> ColumnRoles:
    """Match by name if both the table and the model have names, and otherwise by position."""
    source, first, fitted = columns.source, columns.first, manifest.source
    wanted = fitted.get("features", manifest.columns)
    has_names = source.named and first.names != [str(i) for i in range(len(first.names))]
    found = match_names(wanted, first.names) if source.named else {}
    if len(found) == len(wanted):
        roles = _by_name(columns, found, fitted)
    elif has_names and manifest.named_columns and manifest.settings.get("scale") == "counts":
        genes = first.names[: first.matrix_width] or first.names
        source.notes.append(absent_genes_note(source.name, genes, wanted, len(found)))
        present = [position for position, name in enumerate(wanted) if name in found]
        roles = replace(_by_name(columns, found, fitted), zero_filled=present)
    elif has_names and manifest.named_columns and (found or not _has_vectors(columns)):
        absent = [name for name in wanted if name not in found]
        raise InputError(
            f"{source.name} lacks the model's column{'s' * (len(absent) > 1)} "
            f"{format_names(absent)}; it has {format_names(first.names)}.",
            column=absent[0],
        )
    elif by_layout := _by_training_layout(columns, len(wanted), fitted):
        roles = by_layout
    else:
        # An unnamed matrix can come with named annotation columns, as in an .npz.
        named = [name for name in first.cell_names if not name.isdecimal()]
        annotations = _fitted_annotations(fitted, named) | annotations
        roles = _by_position(columns, options, annotations, len(manifest.columns))
    return replace(roles, annotations=roles.annotations | annotations)


def _by_name(columns: SourceColumns, found: dict[str, str], fitted: dict[str, Any]) -> ColumnRoles:
    features = set(found.values())
    others = [name for name in columns.first.cell_names if name not in features]
    annotations = _fitted_annotations(fitted, others)
    if "id" not in annotations:
        types = infer_types([columns.first], others, columns.parser)
        if ids := columns.source.index or [name for name in others if types[name] == IDS]:
            annotations["id"] = ids[0]
    vectors = {found[n]: width for n, width in fitted.get("vectors", {}).items() if n in found}
    return ColumnRoles(list(found.values()), vectors, annotations)


def _fitted_annotations(fitted: dict[str, Any], names: list[str]) -> dict[str, str]:
    """Find the training table's id, label and text columns among `names`."""
    found = match_names([fitted[role] for role in ANNOTATIONS if role in fitted], names)
    return {role: found[fitted[role]] for role in ANNOTATIONS if fitted.get(role) in found}


def _by_training_layout(
    columns: SourceColumns, n_features: int, fitted: dict[str, Any]
) -> ColumnRoles | None:
    """Match by position if the widths agree and either table lacks a header; else return None."""
    first, others, widths = columns.first, fitted.get("others", {}), fitted.get("vectors", {})
    if not others or len(first.names) != n_features + len(others):
        return None
    had_header = any(name != str(position + 1) for name, position in others.items())
    if had_header and (columns.source.named or first.matrix is not None):
        return None
    names = {name: first.names[position] for name, position in others.items()}
    taken = set(names.values())
    features = [name for name in first.names if name not in taken]
    pairs = zip(features, fitted.get("features", ()), strict=False)
    vectors = {name: widths[old] for name, old in pairs if old in widths}
    annotations = {role: names[fitted[role]] for role in ANNOTATIONS if fitted.get(role) in names}
    roles = ColumnRoles(features, vectors, annotations)
    return roles if not vectors or _has_vectors(columns) else None


def _by_position(
    columns: SourceColumns, options: ReadOptions, annotations: dict[str, str], width: int
) -> ColumnRoles:
    source, taken = columns.source, annotations.values()
    features = [name for name in columns.first.names if name not in taken]
    is_bare = not (source.named or source.index) and columns.first.matrix is None
    if is_bare and len(features) == width > 1:
        return ColumnRoles(features)
    roles = choose_roles(columns, options, annotations)
    if (count := len(roles.feature_names())) != width:
        advice = " Name an id or label column with --id or --label." if count > width else ""
        message = f"{source.name} has {count} columns of numbers; the model has {width}.{advice}"
        raise InputError(message)
    return roles


def _has_vectors(columns: SourceColumns) -> bool:
    first = columns.first
    return VECTORS in infer_types([first], first.cell_names, columns.parser).values()
