"""`align_to`: making a refit agree with the model that it replaces."""

import os
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

import eigenmap
from eigenmap.errors import InputError
from eigenmap.rows import dense_float32, format_names
from eigenmap_training.affinity.sample import TrainingSample
from eigenmap_training.preprocessing.validation import FitInput
from eigenmap_training.runtime.devices import to_tensor

# The old model misses many rows of a new cluster. So the novel flags are diffused over the graph
# for a few steps, and the confidence in a row reaches 0 where their share reaches this.
_MAX_NOVEL_SHARE = 0.15
_DIFFUSION_STEPS = 4
_SMOOTHING_STEPS = 50
# A mode that correlates less than this with the old mode of its index has changed its order.
_MIN_MODE_CORRELATION = 0.3
_MIN_KNOWN_ROWS = 3


@dataclass(frozen=True)
class AlignmentReference:
    """The old model's outputs for the training sample.

    `embedding` is its map, and `cluster` that output, if it has them. `next_cluster` is the first
    number above those of all its clusters.
    """

    embedding: NDArray[np.float32] | None
    spectral: NDArray[np.float32]
    is_known: NDArray[np.bool_]
    cluster: NDArray[np.int64] | None = None
    next_cluster: int = 0

    def confidence(self, W: sp.csr_array) -> NDArray[np.float32]:
        """For each row, from 1 inside a region that the old model knows to 0 in a new one."""
        transition, novel = _lazy_random_walk(W), (~self.is_known).astype(np.float32)
        for _ in range(_DIFFUSION_STEPS):
            novel = transition @ novel
        return (2 - 2 * novel / _MAX_NOVEL_SHARE).clip(0, 1)

    def initialization(self, W: sp.csr_array) -> NDArray[np.float32]:
        """The old map, smoothed over the graph in new regions, whose rows it scatters."""
        assert self.embedding is not None
        transition, confidence = _lazy_random_walk(W), self.confidence(W)[:, None]
        Y = self.embedding
        for _ in range(_SMOOTHING_STEPS):
            Y = confidence * self.embedding + (1 - confidence) * (transition @ Y)
        return Y

    def signs(self, spectral: NDArray[np.float32]) -> NDArray[np.float32]:
        """For each new mode, the sign that makes it agree with the matching old mode."""
        new, old = (_unit_columns(each[self.is_known]) for each in (spectral, self.spectral))
        correlation = new.T @ old
        match = np.abs(correlation).argmax(1)
        in_order = np.flatnonzero(np.abs(correlation.diagonal()) > _MIN_MODE_CORRELATION)
        match[in_order] = in_order
        return np.where(correlation[np.arange(len(match)), match] < 0, -1, 1).astype(np.float32)

    def displacement(self, embedding: NDArray[np.float32]) -> float:
        """The median distance that known rows moved, as a share of the old map's width."""
        assert self.embedding is not None
        old = self.embedding[self.is_known]
        distances = np.linalg.norm(embedding[self.is_known] - old, axis=1)
        return float(np.median(distances) / (np.ptp(old, axis=0).max() or 1))


class AlignedSpace(nn.Module):
    """An output `space`, followed by the robust Procrustes fit of its map `new` to the old map."""

    matrix: Tensor
    shift: Tensor

    def __init__(
        self,
        space: nn.Module,
        new: NDArray[np.float32],
        reference: AlignmentReference,
        rescale: bool,
        device: torch.device,
    ) -> None:
        super().__init__()
        assert reference.embedding is not None
        new, old = (each[reference.is_known].astype(float) for each in (new, reference.embedding))
        weights = np.ones(len(new))
        # Iterative reweighting, so that rows which have really moved do not bias the fit.
        for _ in range(10):
            means = [np.average(each, 0, weights) for each in (new, old)]
            A, B = (np.sqrt(weights)[:, None] * d for d in (new - means[0], old - means[1]))
            rotation, overlap = scipy.linalg.orthogonal_procrustes(A, B)
            matrix = rotation * (overlap / np.square(A).sum() if rescale and overlap > 0 else 1)
            shift = means[1] - means[0] @ matrix
            errors = np.linalg.norm(new @ matrix + shift - old, axis=1)
            weights = 1 / (errors + np.median(errors) + 1e-12)
        self.space = space
        self.register_buffer("matrix", to_tensor(matrix, device))
        self.register_buffer("shift", to_tensor(shift, device))

    def forward(self, coordinates: Tensor) -> dict[str, Tensor]:
        outputs = self.space(coordinates).items()
        return {name: torch.matmul(value, self.matrix) + self.shift for name, value in outputs}


def load_old_model(
    path: str | os.PathLike[str], data: FitInput, n_components: int | None
) -> eigenmap.Model:
    """Load the model, and check that it accepts the new rows and has a map of the wanted width."""
    model, columns = eigenmap.load(path, device="cpu"), data.columns
    old_map = model.manifest.outputs.get("map")
    if n_components is not None and (old_map is None or old_map.shape != [n_components]):
        raise InputError(f"align_to: the old model has no map of {n_components} columns to keep.")
    if data.named and model.manifest.named_columns:
        if absent := [name for name in model.columns if name not in columns]:
            raise InputError(
                f"align_to: the rows lack the old model's column {format_names(absent)}."
            )
    elif len(columns) != len(model.columns):
        raise InputError(
            f"align_to: the rows have {len(columns)} columns, the old model {len(model.columns)}."
        )
    return model


def alignment_reference(model: eigenmap.Model, sample: TrainingSample) -> AlignmentReference:
    """Embed the sample with the old model, after imputing, since it may refuse missing values."""
    table, n = sample.builder.table, len(sample)
    position = {name: index for index, name in enumerate(table.columns)}
    by_name = all(name in position for name in model.columns)
    order = [position[name] for name in model.columns] if by_name else list(position.values())
    names = [name for name in ("map", "spectral", "novel", "cluster") if name in model.outputs]
    chunks = []
    for indices in np.array_split(sample.indices, min(n, 1 + n * len(order) // 2**22)):
        rows = dense_float32(sample.scaler.impute(table.take(indices), copy=False))
        chunks.append(model.embed(rows[:, order], names))
    outputs = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}
    if np.count_nonzero(~outputs["novel"]) < _MIN_KNOWN_ROWS:
        raise InputError(
            "align_to: the old model finds almost all of the rows novel, so there is nothing to "
            "align. Check their units, add some rows of the old kind, or fit without align_to."
        )
    next_cluster = 1 + max((cluster["id"] for cluster in model.clusters), default=-1)
    return AlignmentReference(
        outputs.get("map"),
        outputs["spectral"],
        ~outputs["novel"],
        outputs.get("cluster"),
        next_cluster,
    )


def _lazy_random_walk(W: sp.csr_array) -> sp.csr_array:
    """The transition matrix of W, after adding a self-loop of the mean edge weight to each row."""
    W = W + W.data.mean() * sp.eye_array(W.shape[0])
    return (sp.diags_array(1 / W.sum(axis=1)) @ W).astype(np.float32)


def _unit_columns(values: NDArray[np.float32]) -> NDArray[np.float32]:
    centered = values - values.mean(0)
    return centered / np.linalg.norm(centered, axis=0).clip(1e-12)
