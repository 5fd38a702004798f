"""From a fit's result to the manifest and the files of one version of a model."""

import msgspec
import numpy as np

from eigenmap.baseline import Baseline
from eigenmap.explain import ExplanationParameters
from eigenmap.folder import BASELINE_FILE, EXPLANATIONS_FILE, GRAPH_FILE, REFERENCE_FILE
from eigenmap.manifest import Manifest
from eigenmap.reference import Reference
from eigenmap_training.model.export import export
from eigenmap_training.model.transform import transform_rows
from eigenmap_training.pipeline import FitResult
from eigenmap_training.saving.cluster_names import describe_clusters
from eigenmap_training.saving.retained import RetainedRows


def model_files(
    result: FitResult, rows: RetainedRows, manifest: Manifest
) -> tuple[Manifest, dict[str, bytes]]:
    """The `manifest` with its outputs and clusters filled in, and the other files by name."""
    graph, outputs = export(result.embedder, result.check_rows)
    scaler = result.embedder.projection.scaler
    reference = Reference.from_training(result.outputs, rows.labels, rows.ids, rows.texts)
    series_regions = None
    if rows.series is not None:
        series = transform_rows(result.embedder, rows.series, manifest.columns, ["spectral"], False)
        series_regions = reference.regions.of(series["spectral"])
    baseline = Baseline.fit(rows.sample, scaler, rows.series, series_regions)
    explanations = ExplanationParameters.fit(rows.sample, scaler, baseline)
    features = scaler.features(rows.sample)
    names = np.array(manifest.columns, object)[scaler.feature_columns].tolist()
    clusters = describe_clusters(
        result.outputs, rows.labels, reference, features, names, explanations.gaussian, manifest
    )
    return msgspec.structs.replace(manifest, outputs=outputs, clusters=clusters), {
        GRAPH_FILE: graph,
        REFERENCE_FILE: reference.to_npz(),
        BASELINE_FILE: baseline.to_npz(),
        EXPLANATIONS_FILE: explanations.to_npz(),
    }
