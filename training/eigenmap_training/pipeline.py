"""One fit, stage by stage: preprocessing, graph, spectrum, layout and out-of-sample map."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eigenmap.affinity import GraphConfig
from eigenmap.errors import InputError
from eigenmap.rows import dense_float32
from eigenmap_training.affinity.sample import GraphBuilder
from eigenmap_training.clustering.numbering import number_clusters
from eigenmap_training.clustering.partition import find_clusters
from eigenmap_training.layout.alignment import AlignedSpace, alignment_reference, load_old_model
from eigenmap_training.layout.base import Embedding, Layout, LayoutInput
from eigenmap_training.layout.spaces import CurvedSpace
from eigenmap_training.metrics.fit_quality import fit_quality
from eigenmap_training.model.assembly import fit_embedders
from eigenmap_training.model.embedder import Embedder
from eigenmap_training.novelty.split import SampleSplit, split_sample
from eigenmap_training.out_of_sample.classifier import fit_classifier, labeled_rows
from eigenmap_training.preprocessing.projection import fit_projection
from eigenmap_training.preprocessing.scaling import resolve_scaling
from eigenmap_training.preprocessing.table import TrainingTable, check_table
from eigenmap_training.preprocessing.validation import FitInput
from eigenmap_training.runtime.context import FitContext
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import sample_indices, subsample
from eigenmap_training.spectral.solvers import SpectralConfig, fit_eigenfunctions

# The layout and the landmarks use a sample within these bounds, which limits time and memory.
_MAX_SAMPLE_ROWS = 100_000
_MAX_SAMPLE_BYTES = 2**28
_MIN_SAMPLE_ROWS = 5000
_EXPORT_CHECK_ROWS = 256


@dataclass(frozen=True)
class FitConfig:
    """An estimator's settings, grouped by the stage that uses them. GrEASE has no `layout`."""

    metric: str
    scale: str
    missing: str
    missing_codes: list[float]
    graph: GraphConfig
    spectral: SpectralConfig
    layout: Layout | None
    classify: bool
    align_to: str | os.PathLike[str] | None
    series: bool | str = "auto"


@dataclass(frozen=True)
class FitResult:
    """What a fit produces.

    Attributes
    ----------
    embedder : Embedder
    eigenvalues : ndarray of shape (n_modes,)
    eigenvalues_estimated : bool
    usable : ndarray of shape (n_training_rows,)
        The positions in the user's table of the rows that were fitted.
    resolved : dict
        The settings whose stored value the fit decides. `align_to` is stored as NAME/VERSION,
        since a full path would reveal the trainer's file system.
    details, quality : dict
        The manifest's fields of these names.
    indices : ndarray of shape (n,)
        The positions in the user's table of the sampled rows: all usable rows, up to a bound.
    outputs : dict of ndarray
        The outputs for those rows, other than novelty.
    check_rows : ndarray
        A few training rows, on which the export is compared with torch.
    """

    embedder: Embedder
    eigenvalues: NDArray[np.float64]
    eigenvalues_estimated: bool
    usable: NDArray[np.intp]
    resolved: dict[str, Any]
    details: dict[str, Any]
    quality: dict[str, float]
    indices: NDArray[np.intp]
    outputs: dict[str, NDArray[Any]]
    check_rows: NDArray[np.float32]


def fit(data: FitInput, config: FitConfig, context: FitContext) -> FitResult:
    rng, progress, notes, layout = context.rng, context.progress, context.notes, config.layout
    if data.graph is not None and (config.graph.radius or config.graph.bandwidth):
        raise InputError("radius and bandwidth build a graph, so they cannot go with graph=.")
    n_components = layout.n_components if layout else None
    old = load_old_model(config.align_to, data, n_components) if config.align_to else None
    codes, counts = config.missing_codes, config.scale == "counts"
    table = check_table(data.matrix, data.columns, config.missing, codes, notes, counts)
    labeled = labeled_rows(data.labels, table.usable, rng, notes) if config.classify else None
    indices = table.usable if data.graph is not None else _bounded_sample(table, rng)
    scaling = resolve_scaling(table, config.metric, config.scale, config.missing, notes)
    graph = data.symmetric_graph(notes)

    def fit_builder(
        table: TrainingTable, train: NDArray[np.intp], notes: list[str]
    ) -> GraphBuilder:
        with progress.stage("principal components"):
            projection = fit_projection(table, train, scaling, rng, context.device, notes)
        return GraphBuilder(table, projection, config.graph, graph, rng, progress)

    split = split_sample(table, indices, config.series, fit_builder, rng, notes)
    sample, builder = split.sample, split.sample.builder
    reference = alignment_reference(old, sample) if old else None

    is_whole = len(indices) == len(table.usable)
    eigenfunctions = fit_eigenfunctions(sample, is_whole, config.spectral, rng, progress, notes)
    layout_input = LayoutInput(sample, eigenfunctions, reference)
    embedding = _embed(layout, layout_input, context)
    clusters = _clusters(embedding, layout_input, context)
    classifier = None
    if labeled is not None and data.labels is not None:
        pca = builder.project(labeled)[0]
        spectral = eigenfunctions.network.predict(pca)
        classifier = fit_classifier(spectral, pca, data.labels[labeled], labeled, notes)

    validation, embedder, novel_share = fit_embedders(
        split, eigenfunctions, embedding, clusters, classifier, context
    )
    with progress.stage("embedding the rows"):
        is_complete = len(sample) == len(indices)
        projected = (sample.pca, sample.residual) if is_complete else builder.project(indices)
        outputs = embedder.predict(*projected)
    checked = subsample(indices, min(_EXPORT_CHECK_ROWS, 2 + 2**20 // len(table.columns)), rng)

    name = "map" if layout else "spectral"
    Y = outputs[name][np.searchsorted(indices, sample.indices)]
    quality = _quality(split, validation, name, Y, rng, notes) | {"novel_share": novel_share}
    if reference and layout:
        quality["map_moved"] = reference.displacement(Y)
    series = split.series and config.series is not False
    aligned_to = "/".join(old.folder.resolve().parts[-2:]) if old else None
    return FitResult(
        embedder=embedder,
        eigenvalues=eigenfunctions.values,
        eigenvalues_estimated=eigenfunctions.estimated,
        usable=table.usable,
        resolved={"scale": scaling.scale, "series": series, "align_to": aligned_to},
        details=embedding.details if embedding else {},
        quality=quality,
        indices=indices,
        outputs=outputs,
        check_rows=dense_float32(table.matrix[checked]),
    )


def _bounded_sample(table: TrainingTable, rng: np.random.Generator) -> NDArray[np.intp]:
    size = min(_MAX_SAMPLE_ROWS, max(_MIN_SAMPLE_ROWS, int(_MAX_SAMPLE_BYTES / table.row_bytes)))
    return subsample(table.usable, size, rng)


def _embed(layout: Layout | None, data: LayoutInput, context: FitContext) -> Embedding | None:
    """Run the layout. Under `align_to`, also align the eigenfunctions' signs and the map."""
    if (reference := data.reference) is None:
        return layout.embed(data, context) if layout else None
    network, pca = data.eigenfunctions.network, data.sample.pca
    signs = reference.signs(to_numpy(network.predict(pca)))
    network.mlp.fold_affine(to_tensor(np.diag(signs), pca.device))
    embedding = layout.embed(data, context) if layout else None
    if embedding is None or isinstance(embedding.space, CurvedSpace):
        return embedding
    Y, rescale = embedding.training_map(pca, network), not embedding.has_units
    space = AlignedSpace(embedding.space, Y, reference, rescale, pca.device)
    return replace(embedding, space=space)


def _clusters(
    embedding: Embedding | None, data: LayoutInput, context: FitContext
) -> NDArray[np.int64] | None:
    """The number of each sampled row's cluster, if there is a map."""
    if embedding is None:
        return None
    sample, network = data.sample, data.eigenfunctions.network
    with context.progress.stage("clusters"):
        Y = embedding.training_map(sample.pca, network)
        labels = find_clusters(sample, Y, context.rng)
    return number_clusters(labels, data.reference)[labels]


def _quality(
    split: SampleSplit,
    validation: Embedder,
    output: str,
    embedding: NDArray[np.float32],
    rng: np.random.Generator,
    notes: list[str],
) -> dict[str, float]:
    """Score the held-out rows, or any rows of a table that is too small to hold out three."""
    sample, test = split.sample, np.flatnonzero(split.is_held_out)
    if len(test) < 3:
        test = sample_indices(len(sample), 100, rng)
    outputs = validation.predict(sample.pca[test], sample.residual[test], [output])
    neighbors = sample.neighbors.indices
    return fit_quality(sample.points, neighbors, embedding, test, outputs[output], rng, notes)
