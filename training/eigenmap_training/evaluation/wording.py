"""The scores in words, as both the terminal and the report give them."""

from typing import NamedTuple

from eigenmap_training.evaluation.scores import Scores


class Reading(NamedTuple):
    name: str
    value: str
    meaning: str


def scope(scores: Scores) -> str:
    """Which rows were scored, and under which distance."""
    taken = scores.scored_rows + scores.skipped_rows
    rows = f"{scores.scored_rows:,} rows" + f" sampled from {scores.rows:,}" * (taken < scores.rows)
    metric = "Euclidean" if scores.metric == "euclidean" else scores.metric
    columns = " between standardised columns" * (scores.scale == "standard")
    judged = "; with no map, the spectral coordinates are judged" * (scores.output != "map")
    return f"{rows}, by {metric} distance{columns}{judged}"


def readings(scores: Scores) -> list[Reading]:
    kept = f"of a row's {scores.n_neighbors} nearest stay so on the map"
    found = [
        Reading("neighbours kept", f"{scores.neighbours_kept:.0%}", kept),
        Reading(
            "trustworthiness",
            f"{scores.trustworthiness:.3f}",
            "1 if rows drawn together are truly near; 0.5 is chance",
        ),
        Reading(
            "continuity",
            f"{scores.continuity:.3f}",
            "1 if truly near rows are drawn together; 0.5 is chance",
        ),
        Reading(
            "distance rank",
            f"{scores.distance_rank:.2f}",
            "1 if farther rows are always drawn farther; 0 is chance",
        ),
        _grassmann(scores),
    ]
    if scores.knn_accuracy is not None:
        meaning = f"by these rows' votes; {scores.knn_accuracy_unmapped:.1%} before mapping"
        if scores.knn_accuracy_from_training is not None:
            meaning += f", {scores.knn_accuracy_from_training:.1%} by training rows' votes"
        found.append(Reading("k-NN accuracy", f"{scores.knn_accuracy:.1%}", meaning))
    if scores.label_accuracy is not None:
        meaning = "of the labelled rows get their own class as the `label` output"
        found.append(Reading("label accuracy", f"{scores.label_accuracy:.1%}", meaning))
    novel = "are unlike the training rows; about 1% is usual"
    return [*found, Reading("novel", f"{scores.novel_share:.1%}", novel)]


def sin2_meaning(scores: Scores) -> list[str]:
    meaning = ["0 is the exact eigenvector of these rows' own graph, and 1 is unrelated."]
    if scores.scored_rows < scores.training_rows / 2:
        meaning.append("It is coarser than the training graph, so even exact modes may score high.")
    return meaning


def _grassmann(scores: Scores) -> Reading:
    score = scores.grassmann
    if score.value is not None:
        meaning = "0 if the map's coarsest split is the rows' own; 1 is unrelated"
        return Reading("Grassmann Score", f"{score.value:.2f}", meaning)
    pieces, whose = max((score.row_pieces, "the rows'"), (score.map_pieces, "the map's"))
    return Reading("Grassmann Score", "none", f"ill-defined: {whose} graph is in {pieces} pieces")
