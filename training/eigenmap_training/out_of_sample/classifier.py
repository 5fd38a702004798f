"""Semi-supervised classification by ridge regression on the Laplacian's eigenfunctions.

All rows shape the eigenfunctions, which are smooth along the graph, so a few labels are enough.
A class with fewer rows than a row has neighbours barely affects them. If it lies well apart, it
is recognised by a ball around its mean instead.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap.rows import format_names
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import subsample

_MAX_CLASSES = 1000
_MAX_LABELED_ROWS = 20_000
# The ridge matters only where there are about as few labels as eigenfunctions.
_RIDGE = 0.1
# A class is missed if the regression predicts no more than this share of its own labelled rows.
_MISSED_RECALL = 0.75
# Each ball costs as much for one row as a landmark's offset does, in time and in memory.
_MAX_BALLS = 64


class ClassBalls(nn.Module):
    """Replaces the predicted class of each row that lies in a ball, in PCA space, by the ball's."""

    centers: Tensor
    radii: Tensor
    classes: Tensor

    def __init__(self, centers: Tensor, radii: Tensor, classes: Tensor) -> None:
        super().__init__()
        self.register_buffer("centers", centers)
        self.register_buffer("radii", radii)
        self.register_buffer("classes", classes)

    def forward(self, predicted: Tensor, pca: Tensor) -> Tensor:
        ratios = torch.linalg.vector_norm(pca.unsqueeze(1) - self.centers, dim=2) / self.radii
        return torch.where(ratios.amin(1) < 1, self.classes[ratios.argmin(1)], predicted)


class Classifier(nn.Module):
    """Maps eigenfunction values and PCA coordinates to the index of each row's class in `names`.

    `examples` holds, for each class, the index of one row of the user's table that belongs to it.
    """

    weights: Tensor
    bias: Tensor

    def __init__(
        self,
        names: NDArray[np.str_],
        examples: NDArray[np.intp],
        weights: Tensor,
        bias: Tensor,
        balls: ClassBalls | None,
    ) -> None:
        super().__init__()
        self.names, self.examples, self.balls = names, examples, balls
        self.register_buffer("weights", weights)
        self.register_buffer("bias", bias)

    def forward(self, spectral: Tensor, pca: Tensor) -> Tensor:
        predicted = (spectral @ self.weights + self.bias).argmax(1)
        return self.balls(predicted, pca) if self.balls else predicted


def labeled_rows(
    labels: NDArray[Any] | None,
    usable: NDArray[np.intp],
    rng: np.random.Generator,
    notes: list[str],
) -> NDArray[np.intp]:
    """The `usable` rows to train the classifier on. Refuses labels that cannot be classes."""
    if labels is None:
        raise InputError("classify needs labels: pass y, or name their column with --label.")
    texts = labels[usable].astype(str)
    names = np.setdiff1d(texts, [""])
    if "-1" in names and len(names) > 2:
        notes.append("the label -1 was taken to mean unlabelled, as it does in scikit-learn.")
        names = names[names != "-1"]
    if not 2 <= len(names) <= _MAX_CLASSES:
        raise InputError(
            f"classify needs from 2 to {_MAX_CLASSES:,} classes; the labels have {len(names):,}."
        )
    return subsample(usable[np.isin(texts, names)], _MAX_LABELED_ROWS, rng)


def fit_classifier(
    spectral: Tensor, pca: Tensor, labels: NDArray[Any], indices: NDArray[np.intp], notes: list[str]
) -> Classifier:
    """Regress one-hot `labels` on `spectral`. `indices` are those rows' positions in the table."""
    names, first, classes = np.unique(labels, return_index=True, return_inverse=True)
    X, targets = to_numpy(spectral).astype(float), np.eye(len(names))[classes]
    if X.shape[1] < len(names) - 1:
        notes.append(
            f"{X.shape[1]} modes are too few to tell {len(names)} classes apart well: "
            "ask for about twice as many modes as classes."
        )
    centered = X - X.mean(0)
    gram = centered.T @ centered + _RIDGE * np.eye(X.shape[1])
    weights = np.linalg.solve(gram, centered.T @ targets)
    bias = targets.mean(0) - X.mean(0) @ weights
    recall = np.bincount(classes, (X @ weights + bias).argmax(1) == classes) / np.bincount(classes)
    balls = _fit_balls(pca, classes, np.flatnonzero(recall <= _MISSED_RECALL))
    lost = np.setdiff1d(np.flatnonzero(recall == 0), to_numpy(balls.classes) if balls else [])
    if len(lost):
        notes.append(
            f"class {format_names(names[lost].astype(str).tolist())} will rarely be predicted, "
            "since it is not well apart from the others: add rows of it, or ask for more modes."
        )
    tensors = [to_tensor(each, spectral.device) for each in (weights, bias)]
    return Classifier(names.astype(str), indices[first], tensors[0], tensors[1], balls)


def _fit_balls(
    pca: Tensor, classes: NDArray[np.intp], missed: NDArray[np.intp]
) -> ClassBalls | None:
    """A ball for each `missed` class that is well apart. It ends midway to the other classes."""
    found = []
    for index in missed:
        own, others = pca[classes == index], pca[classes != index]
        center, n = own.mean(0), len(own)
        # A new row is as far from the mean as an old row is from the mean of the others.
        own_radius = (own - center).norm(dim=1).max() * n / max(n - 1, 1)
        nearest_other = (others - center).norm(dim=1).min()
        if nearest_other > own_radius:
            radius = (own_radius + nearest_other) / 2
            found.append((center, radius, torch.tensor(index).to(pca.device)))
    return ClassBalls(*map(torch.stack, zip(*found[:_MAX_BALLS], strict=True))) if found else None
