"""A refit's frame: where the model that it replaces puts the new rows."""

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
from eigenmap.rows import dense_float32, listing
from eigenmap_training.inputs.given import Given
from eigenmap_training.inputs.intake import TrainingRows
from eigenmap_training.running.job import Job

# Many rows of a new group pass for known. So a row is trusted only if, within some steps on the
# graph, less than this share is novel.
_SUSPECT_SHARE = 0.15
_SUSPICION_STEPS = 4
_GATHERING_STEPS = 50
# A mode that correlates less than this with its namesake has changed places with another.
_SAME_MODE = 0.3
_LEAST_KNOWN_ROWS = 3


@dataclass(frozen=True)
class Frame:
    """The old model's outputs for the rows of a cloud. A model without a map has no `places`."""

    places: NDArray[np.float32] | None
    spectral: NDArray[np.float32]
    is_known: NDArray[np.bool_]

    def trust(self, W: sp.csr_array) -> NDArray[np.float32]:
        """[n]: 1 deep in a region that the old model knows, falling to 0 in a new one."""
        walk, suspicion = _walk(W), (~self.is_known).astype(np.float32)
        for _ in range(_SUSPICION_STEPS):
            suspicion = walk @ suspicion
        return (2 - 2 * suspicion / _SUSPECT_SHARE).clip(0, 1)

    def start(self, W: sp.csr_array) -> NDArray[np.float32]:
        """The old places, with each new group, which they scatter, gathered together."""
        assert self.places is not None
        walk, trust, places = _walk(W), self.trust(W)[:, None], self.places
        for _ in range(_GATHERING_STEPS):
            places = trust * self.places + (1 - trust) * (walk @ places)
        return places

    def signs(self, spectral: NDArray[np.float32]) -> NDArray[np.float32]:
        """For each new mode, the sign that agrees with the old mode that it continues."""
        new, old = (_unit_columns(each[self.is_known]) for each in (spectral, self.spectral))
        likeness = new.T @ old
        match = np.abs(likeness).argmax(1)
        same = np.flatnonzero(np.abs(likeness.diagonal()) > _SAME_MODE)
        match[same] = same
        return np.where(likeness[np.arange(len(match)), match] < 0, -1, 1).astype(np.float32)

    def movement(self, places: NDArray[np.float32]) -> float:
        """How far the median known row moved, as a share of the old map's width."""
        assert self.places is not None
        old = self.places[self.is_known]
        moves = np.linalg.norm(places[self.is_known] - old, axis=1)
        return float(np.median(moves) / (np.ptp(old, axis=0).max() or 1))


class Aligned(nn.Module):
    """A space whose outputs are turned, scaled and shifted to lie over the old map."""

    matrix: Tensor
    shift: Tensor

    def __init__(
        self, space: nn.Module, new: NDArray[np.float32], frame: Frame, rescale: bool, job: Job
    ) -> None:
        super().__init__()
        assert frame.places is not None
        new, old = new[frame.is_known].astype(float), frame.places[frame.is_known].astype(float)
        weights = np.ones(len(new))
        # Reweighted, since rows that the new map rightly puts elsewhere should not drag it along.
        for _ in range(10):
            centres = [np.average(each, 0, weights) for each in (new, old)]
            A, B = (np.sqrt(weights)[:, None] * d for d in (new - centres[0], old - centres[1]))
            turn, overlap = scipy.linalg.orthogonal_procrustes(A, B)
            matrix = turn * (overlap / np.square(A).sum() if rescale and overlap > 0 else 1)
            shift = centres[1] - centres[0] @ matrix
            errors = np.linalg.norm(new @ matrix + shift - old, axis=1)
            weights = 1 / (errors + np.median(errors) + 1e-12)
        self.space = space
        self.register_buffer("matrix", job.tensor(matrix))
        self.register_buffer("shift", job.tensor(shift))

    def forward(self, places: Tensor) -> dict[str, Tensor]:
        outputs = self.space(places).items()
        return {name: torch.matmul(value, self.matrix) + self.shift for name, value in outputs}


def old_model(path: str | os.PathLike[str], given: Given, map_width: int | None) -> eigenmap.Model:
    """The model at `path`, if it reads the new rows, and has the kind of map that is wanted."""
    model, columns = eigenmap.load(path, device="cpu"), given.columns
    old_map = model.manifest.outputs.get("map")
    if map_width is not None and (old_map is None or old_map.shape != [map_width]):
        raise InputError(f"align_to: the old model has no map of {map_width} columns to keep.")
    if given.named and model.manifest.named_columns:
        if absent := [name for name in model.columns if name not in columns]:
            raise InputError(f"align_to: the rows lack the old model's column {listing(absent)}.")
    elif len(columns) != len(model.columns):
        raise InputError(
            f"align_to: the rows have {len(columns)} columns, the old model {len(model.columns)}."
        )
    return model


def read_frame(
    model: eigenmap.Model,
    data: TrainingRows,
    rows: NDArray[np.intp],
    fill: NDArray[np.float32] | None,
) -> Frame:
    """`fill` stands in for missing values, which the old model may not accept."""
    position = {name: index for index, name in enumerate(data.columns)}
    by_name = all(name in position for name in model.columns)
    order = [position[name] for name in model.columns] if by_name else list(position.values())
    names = [name for name in ("map", "spectral", "novel") if name in model.outputs]
    chunks = []
    for part in np.array_split(rows, min(len(rows), 1 + len(rows) * len(order) // 2**22)):
        values = dense_float32(data.take(part))
        values = values if fill is None else np.where(np.isnan(values), fill, values)
        chunks.append(model.embed(values[:, order], names))
    outputs = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}
    if np.count_nonzero(~outputs["novel"]) < _LEAST_KNOWN_ROWS:
        raise InputError(
            "align_to: the old model finds next to all of the rows novel, so it has no frame for "
            "them. Check their units, add some rows of the old kind, or fit without align_to."
        )
    return Frame(outputs.get("map"), outputs["spectral"], ~outputs["novel"])


def _walk(W: sp.csr_array) -> sp.csr_array:
    """A step to a neighbour by weight, or, about as often as to any one of them, no step."""
    W = W + W.data.mean() * sp.eye_array(W.shape[0])
    return (sp.diags_array(1 / W.sum(axis=1)) @ W).astype(np.float32)


def _unit_columns(values: NDArray[np.float32]) -> NDArray[np.float32]:
    centred = values - values.mean(0)
    return centred / np.linalg.norm(centred, axis=0).clip(1e-12)
