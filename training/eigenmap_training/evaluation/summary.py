"""The scores as text, shared by the terminal output and the report."""

from eigenmap_training.evaluation.scores import EvaluationScores


def describe_sample(scores: EvaluationScores) -> str:
    """Which rows were scored, and with which distance."""
    taken = scores.scored_rows + scores.skipped_rows
    rows = f"{scores.scored_rows:,} rows" + f" sampled from {scores.rows:,}" * (taken < scores.rows)
    metric = scores.metric if scores.metric in ("cosine", "correlation") else scores.metric.title()
    columns = {
        "standard": " between standardised columns",
        "counts": " between the principal components of normalised counts",
    }.get(scores.scale, "")
    output = "; with no map, the spectral coordinates are scored" * (scores.output != "map")
    return f"{rows}, by {metric} distance{columns}{output}"


def score_table(scores: EvaluationScores) -> list[tuple[str, str, str]]:
    """The name, formatted value and meaning of each score."""
    table = []

    def add(name: str, value: float | None, spec: str, meaning: str) -> None:
        table.append((name, "none" if value is None else format(value, spec), meaning))

    kept = f"of a row's {scores.n_neighbors} nearest neighbours are kept on the map"
    add("neighbours kept", scores.neighbours_kept, ".0%", kept)
    add("trustworthiness", scores.trustworthiness, ".3f", "1 if no false neighbours; 0.5 is chance")
    add("continuity", scores.continuity, ".3f", "1 if no missing neighbours; 0.5 is chance")
    add(
        "distance rank", scores.distance_rank, ".2f", "1 if distances keep their order; 0 is chance"
    )
    add("Grassmann Score", scores.grassmann.value, ".2f", _grassmann_meaning(scores))
    if scores.knn_accuracy is not None:
        meaning = f"leave-one-out; {scores.knn_accuracy_unmapped:.1%} before mapping"
        if scores.knn_accuracy_from_training is not None:
            meaning += f", {scores.knn_accuracy_from_training:.1%} from the training rows"
        add("k-NN accuracy", scores.knn_accuracy, ".1%", meaning)
    if scores.label_accuracy is not None:
        meaning = "of the labelled rows get their own class as the `label` output"
        add("label accuracy", scores.label_accuracy, ".1%", meaning)
    add("novel", scores.novel_share, ".1%", "are unlike the training rows; about 1% is usual")
    return table


def sin2_meaning(scores: EvaluationScores) -> list[str]:
    meaning = ["0 is the exact eigenvector of these rows' own graph, and 1 is unrelated."]
    if scores.scored_rows < scores.training_rows / 2:
        meaning.append("It is coarser than the training graph, so even exact modes may score high.")
    return meaning


def _grassmann_meaning(scores: EvaluationScores) -> str:
    score = scores.grassmann
    if score.value is not None:
        return "0 if the map has the table's Fiedler vector; 1 is unrelated"
    count, side = max((score.row_pieces, "table"), (score.map_pieces, "map"))
    return f"ill-defined: the {side}'s graph has {count} connected components"
