"""Every score of a model on placed rows, and what the user should know in reading them."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from scipy.spatial import KDTree

from eigenmap_training.evaluation.exact import modes_sin2
from eigenmap_training.evaluation.labels import are_classes, blanked
from eigenmap_training.evaluation.placed import Placed
from eigenmap_training.metrics import GrassmannScore, grassmann_score, knn_accuracy
from eigenmap_training.metrics.distances import rank_correlation
from eigenmap_training.metrics.neighbourhoods import Neighbourhoods, compare
from eigenmap_training.metrics.space import Space

_NEIGHBOURS = 15
_GRASSMANN_NEIGHBOURS = 50
_VOTERS = 5
# Midway between a perfect map and a shuffled one.
_POOR_TRUSTWORTHINESS = 0.75
# About 1% of ordinary new rows are flagged, and a few times that for a model of few rows.
_MANY_NOVEL = 0.15
_FEW_ROWS = 100


class Scores(msgspec.Struct, frozen=True, kw_only=True):
    """What `--json` prints. A score that cannot be had is None."""

    model: str
    training_rows: int
    rows: int
    scored_rows: int
    skipped_rows: int
    output: str
    metric: str
    scale: str
    n_neighbors: int
    neighbours_kept: float
    trustworthiness: float
    continuity: float
    distance_rank: float
    grassmann: GrassmannScore
    knn_accuracy: float | None
    knn_accuracy_unmapped: float | None
    knn_accuracy_from_training: float | None
    label_accuracy: float | None
    novel_share: float
    eigenvector_sin2: list[float] | None
    notes: list[str]


@dataclass(frozen=True)
class Evaluation:
    placed: Placed
    scores: Scores
    each: Neighbourhoods


def evaluate(placed: Placed) -> Evaluation:
    settings, count = placed.model.manifest.settings, len(placed)
    metric, places = settings["metric"], placed.results[placed.output]
    rows, drawn = Space(placed.points, metric), Space(places)
    k = _shrunk(_NEIGHBOURS, count)
    each = compare(rows, drawn, k)
    grassmann_k = _shrunk(_GRASSMANN_NEIGHBOURS, count)
    scores = Scores(
        model=str(placed.model.folder),
        training_rows=placed.model.manifest.training_rows,
        rows=placed.table_rows,
        scored_rows=count,
        skipped_rows=placed.skipped,
        output=placed.output,
        metric=metric,
        scale=settings["scale"],
        n_neighbors=k,
        neighbours_kept=float(each.kept.mean()),
        trustworthiness=float(each.trustworthiness.mean()),
        continuity=float(each.continuity.mean()),
        distance_rank=rank_correlation(rows, drawn, 0),
        grassmann=grassmann_score(
            placed.points, places, n_neighbors=grassmann_k, metric=metric, max_rows=None
        ),
        **_accuracies(placed, metric),
        novel_share=float(placed.results["novel"].mean()),
        eigenvector_sin2=modes_sin2(placed),
        notes=[],
    )
    return Evaluation(placed, msgspec.structs.replace(scores, notes=_notes(scores, placed)), each)


def _shrunk(k: int, count: int) -> int:
    """Any map keeps a neighbourhood that is most of the table."""
    return max(1, min(k, count // 4))


def _accuracies(placed: Placed, metric: str) -> dict[str, Any]:
    on_map = unmapped = from_training = served = None
    if placed.labels is not None and are_classes(placed.labels):
        given = np.flatnonzero(placed.labels != "")
        places, labels = placed.results[placed.output][given], placed.labels[given]
        options: dict[str, Any] = {"n_neighbors": _shrunk(_VOTERS, len(given)), "max_rows": None}
        on_map = knn_accuracy(places, labels, **options)
        unmapped = knn_accuracy(placed.points[given], labels, metric=metric, **options)
        reference = placed.model.reference
        # Labels that the training rows never had are from another column.
        if reference.labels is not None and np.isin(labels, reference.labels).mean() >= 0.5:
            voters = blanked(reference.labels, placed.results) != ""
            known = reference.outputs[placed.output][voters], reference.labels[voters]
            if voters.sum() >= _VOTERS:
                from_training = knn_accuracy(places, labels, known=known, max_rows=None)
        if "label" in placed.results:
            served = float((placed.results["label"][given] == labels).mean())
    return {
        "knn_accuracy": on_map,
        "knn_accuracy_unmapped": unmapped,
        "knn_accuracy_from_training": from_training,
        "label_accuracy": served,
    }


def _are_training_rows(placed: Placed) -> bool:
    """Whether most of the rows are, going by those of them that the model's sample must hold."""
    known, spectral = placed.model.reference.outputs["spectral"], placed.results["spectral"]
    expected = len(placed) * len(known) / placed.model.manifest.training_rows
    gaps = KDTree(known).query(spectral, distance_upper_bound=1e-5)[0]
    # On one or two modes, other rows land on a training row by chance.
    return known.shape[1] > 2 and np.isfinite(gaps).sum() > max(1, expected / 2)


def _notes(scores: Scores, placed: Placed) -> list[str]:
    notes = []
    if scores.skipped_rows:
        notes.append(f"{scores.skipped_rows:,} rows could not be placed, and were left out.")
    if _are_training_rows(placed):
        notes.append("most of these are training rows, which flatter a model: try new rows too.")
    if scores.scored_rows < _FEW_ROWS:
        notes.append(f"scores from only {scores.scored_rows} rows are rough.")
    elif scores.trustworthiness < _POOR_TRUSTWORTHINESS:
        notes.append(
            "the map is poor for these rows: those that it draws together are often far apart "
            "in the table, so read little into where a row lands."
        )
    if scores.novel_share > _MANY_NOVEL:
        notes.append(
            f"{scores.novel_share:.0%} of these rows are novel, where about 1% is usual: they are "
            "unlike the training rows, or in other units, and their places are guesses."
        )
    if placed.model.fiedler_value == 0:
        notes.append(
            "the training graph is in pieces with no edge between them, so its first modes only "
            "tell the pieces apart."
        )
    if scores.eigenvector_sin2 is None:
        notes.append("the graph of these rows falls apart, so there is no eigenvector sin2.")
    if placed.labels is not None and scores.knn_accuracy is None:
        notes.append("the labels do not sort the rows into classes, so there is no k-NN accuracy.")
    return notes
