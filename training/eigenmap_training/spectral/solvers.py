"""The spectral stage: choose a solver, run it, and note what the user should know of the graph."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from eigenmap.errors import InputError
from eigenmap_training.affinity.sample import GraphBuilder, TrainingSample
from eigenmap_training.runtime.distributed import world_size
from eigenmap_training.runtime.memory import available_bytes, available_gpu_bytes
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.threads import in_background
from eigenmap_training.spectral.eigensolver import block_size
from eigenmap_training.spectral.full_graph import graph_spectrum, regress_eigenvectors
from eigenmap_training.spectral.minibatch import solve_minibatch
from eigenmap_training.spectral.network import Eigenfunctions

# The share of the free memory that `auto` lets the whole graph take.
_MEMORY_SHARE = 0.25
# A GPU holds less besides the graph.
_GPU_MEMORY_SHARE = 0.5


@dataclass(frozen=True)
class SpectralConfig:
    n_modes: int
    laplacian: str
    solver: str
    batch_size: int


def fit_eigenfunctions(
    sample: TrainingSample,
    is_whole_table: bool,
    config: SpectralConfig,
    rng: np.random.Generator,
    progress: Progress,
    notes: list[str],
) -> Eigenfunctions:
    """Train the spectral network on all usable rows, of which `sample` may be only a part."""
    builder, laplacian, device = sample.builder, config.laplacian, sample.pca.device
    n_modes = min(config.n_modes, len(sample) - 1)
    notes += _too_few_rows_notes(sample, config.n_modes)
    progress.variant = solver = _choose_solver(builder, is_whole_table, config, device, notes)
    if solver == "minibatch":
        result = solve_minibatch(
            sample, is_whole_table, config.batch_size, n_modes, laplacian, rng, progress
        )
    else:
        whole = sample if is_whole_table else builder.build(builder.table.usable)
        spectrum = graph_spectrum(whole.spectral_affinity, n_modes, laplacian, device, progress)
        # Training takes one thread, and the default layout needs only the eigenvectors.
        trained = in_background(partial(regress_eigenvectors, whole.pca, spectrum, progress.fork()))
        vectors = spectrum.vectors if is_whole_table else None
        count = spectrum.n_connected_components
        result = Eigenfunctions(trained, spectrum.values, count, laplacian, vectors=vectors)
    if (count := result.n_connected_components) > 1:
        is_partial = config.batch_size < len(builder.table.usable) and not is_whole_table
        setting = "radius" if builder.config.radius else "n_neighbors"
        notes.append(_disconnected_note(count, solver == "minibatch" and is_partial, setting))
    return result


def _choose_solver(
    builder: GraphBuilder,
    is_whole_table: bool,
    config: SpectralConfig,
    device: torch.device,
    notes: list[str],
) -> str:
    if world_size() > 1:
        if config.solver == "graph":
            raise InputError("the graph solver runs in one process; under torchrun, use minibatch.")
        return "minibatch"
    if config.solver != "auto":
        return config.solver
    # The layout needs the sample's graph in any case.
    if is_whole_table:
        return "graph"
    # The graph solver's peak: the rows twice, PCA coordinates, edges, and the eigensolver's blocks.
    row_bytes = 2 * builder.table.row_bytes + 512 + 100 * builder.config.n_neighbors
    needed = len(builder.table.usable) * (row_bytes + 48 * block_size(config.n_modes))
    limits = [("", available_bytes(), _MEMORY_SHARE)]
    if device.type == "cuda":
        limits.append((f" on {device}", available_gpu_bytes(device), _GPU_MEMORY_SHARE))
    for where, free, share in limits:
        if needed >= share * free:
            notes.append(
                f"the whole graph would take about {needed / 1e9:.1f} GB of the {free / 1e9:.1f} "
                f"GB that are free{where}, so the minibatch solver was used, and the eigenvalues "
                "are estimates."
            )
            return "minibatch"
    return "graph"


def _too_few_rows_notes(sample: TrainingSample, n_modes: int) -> Iterator[str]:
    limit, n_neighbors = len(sample) - 1, sample.builder.config.n_neighbors
    if n_neighbors > limit and not sample.has_precomputed_graph:
        yield f"there are too few rows for {n_neighbors} neighbours, so each has {limit}."
    if n_modes > limit:
        yield f"there are too few rows for {n_modes} modes, so there are {limit}."


def _disconnected_note(count: int, is_sample: bool, setting: str) -> str:
    if is_sample:
        return (
            f"a sample's graph has {count:,} connected components, so the Fiedler value is given "
            "as 0, and the first modes only tell the components apart. The whole table's graph "
            "may be connected, which solver='graph' would show."
        )
    return (
        f"the graph has {count:,} connected components, so its Fiedler value is 0, and its first "
        "modes only tell the components apart. That is expected of well-separated groups; a "
        f"larger {setting} may connect them."
    )
