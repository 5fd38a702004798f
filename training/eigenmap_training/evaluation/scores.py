"""Compute every score of a model on a sample, with notes on how to interpret them."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from scipy.spatial import KDTree

from eigenmap.neighbors import ExactNeighbors
from eigenmap_training.evaluation.eigenvectors import spectral_sin2
from eigenmap_training.evaluation.labels import are_classes, blank_unlabeled
from eigenmap_training.evaluation.sample import EmbeddedSample
from eigenmap_training.metrics import GrassmannScore, grassmann_score, knn_accuracy
from eigenmap_training.metrics.distances import pairwise_spearman
from eigenmap_training.metrics.neighborhoods import NeighborhoodScores, neighborhood_scores

_N_NEIGHBORS = 15
_GRASSMANN_NEIGHBORS = 50
_CLASSIFIER_NEIGHBORS = 5
# Midway between a perfect embedding and a random one.
_POOR_TRUSTWORTHINESS = 0.75
# About 1% of ordinary new rows are flagged, and a few times that by a model fitted on few rows.
_HIGH_NOVEL_SHARE = 0.15
_FEW_ROWS = 100


class EvaluationScores(msgspec.Struct, frozen=True, kw_only=True):
    """The output of `--json`. A score that does not apply is None."""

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
    knn_accuracy: float | None = None
    knn_accuracy_unmapped: float | None = None
    knn_accuracy_from_training: float | None = None
    label_accuracy: float | None = None
    novel_share: float
    eigenvector_sin2: list[float] | None
    notes: list[str] = []


@dataclass(frozen=True)
class Evaluation:
    sample: EmbeddedSample
    scores: EvaluationScores
    per_row: NeighborhoodScores


def evaluate(sample: EmbeddedSample) -> Evaluation:
    manifest, count = sample.model.manifest, len(sample)
    metric = manifest.settings["metric"]
    searches = ExactNeighbors(sample.points, metric), ExactNeighbors(sample.embedding, "euclidean")
    k, grassmann_k = _cap_k(_N_NEIGHBORS, count), _cap_k(_GRASSMANN_NEIGHBORS, count)
    per_row = neighborhood_scores(*searches, k)
    scores = EvaluationScores(
        model=str(sample.model.folder),
        training_rows=manifest.training_rows,
        rows=sample.table_rows,
        scored_rows=count,
        skipped_rows=sample.skipped_rows,
        output=sample.scored_output,
        metric=metric,
        scale=manifest.settings["scale"],
        n_neighbors=k,
        neighbours_kept=float(per_row.recall.mean()),
        trustworthiness=float(per_row.trustworthiness.mean()),
        continuity=float(per_row.continuity.mean()),
        distance_rank=pairwise_spearman(*searches, random_state=0),
        grassmann=grassmann_score(
            sample.points, sample.embedding, n_neighbors=grassmann_k, metric=metric, max_rows=None
        ),
        **_accuracies(sample, metric),
        novel_share=float(sample.outputs["novel"].mean()),
        eigenvector_sin2=spectral_sin2(sample),
    )
    scores.notes.extend(_notes(scores, sample))
    return Evaluation(sample, scores, per_row)


def _cap_k(k: int, count: int) -> int:
    """Limit k to a quarter of the rows: any embedding keeps a neighbourhood of most of them."""
    return max(1, min(k, count // 4))


def _accuracies(sample: EmbeddedSample, metric: str) -> dict[str, Any]:
    if sample.labels is None or not are_classes(sample.labels):
        return {}
    labeled = np.flatnonzero(sample.labels != "")
    embedding, labels = sample.embedding[labeled], sample.labels[labeled]
    k = _cap_k(_CLASSIFIER_NEIGHBORS, len(labeled))
    found = {
        "knn_accuracy": knn_accuracy(embedding, labels, n_neighbors=k, max_rows=None),
        "knn_accuracy_unmapped": knn_accuracy(
            sample.points[labeled], labels, n_neighbors=k, metric=metric, max_rows=None
        ),
    }
    reference = sample.model.reference
    # If most labels never occur in training, they come from a different column.
    if reference.labels is not None and np.isin(labels, reference.labels).mean() >= 0.5:
        usable = blank_unlabeled(reference.labels, sample.outputs) != ""
        if usable.sum() >= _CLASSIFIER_NEIGHBORS:
            known = reference.outputs[sample.scored_output][usable], reference.labels[usable]
            accuracy = knn_accuracy(embedding, labels, known=known, max_rows=None)
            found["knn_accuracy_from_training"] = accuracy
    if "label" in sample.outputs:
        found["label_accuracy"] = float((sample.outputs["label"][labeled] == labels).mean())
    return found


def _is_mostly_training_rows(sample: EmbeddedSample) -> bool:
    """Count exact matches with the reference sample, against the count if all were trained on."""
    reference, spectral = sample.model.reference.outputs["spectral"], sample.outputs["spectral"]
    expected = len(sample) * len(reference) / sample.model.manifest.training_rows
    distances = KDTree(reference).query(spectral, distance_upper_bound=1e-5)[0]
    # With one or two modes, new rows also match by chance.
    return reference.shape[1] > 2 and np.isfinite(distances).sum() > max(1, expected / 2)


def _notes(scores: EvaluationScores, sample: EmbeddedSample) -> list[str]:
    notes = []
    if scores.skipped_rows:
        notes.append(f"{scores.skipped_rows:,} rows could not be embedded, and were left out.")
    if _is_mostly_training_rows(sample):
        notes.append("most of these are training rows, so the scores are optimistic: try new rows.")
    if scores.scored_rows < _FEW_ROWS:
        notes.append(f"scores from only {scores.scored_rows} rows are rough.")
    elif scores.trustworthiness < _POOR_TRUSTWORTHINESS:
        notes.append(
            "the map is poor for these rows: neighbours on the map are often far apart in the "
            "table, so a row's position says little about it."
        )
    if scores.novel_share > _HIGH_NOVEL_SHARE:
        notes.append(
            f"{scores.novel_share:.0%} of these rows are novel, where about 1% is usual: they are "
            "unlike the training rows, or in other units, so their positions are unreliable."
        )
    if sample.model.fiedler_value == 0:
        notes.append(
            "the training graph is disconnected, so its first modes only separate its connected "
            "components."
        )
    if scores.eigenvector_sin2 is None:
        notes.append("the graph of these rows is too fragmented to give an eigenvector sin2.")
    if sample.labels is not None and scores.knn_accuracy is None:
        notes.append("the labels do not sort the rows into classes, so there is no k-NN accuracy.")
    return notes
