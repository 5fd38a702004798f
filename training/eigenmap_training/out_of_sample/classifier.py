"""Semi-supervised classification by ridge regression on the Laplacian's eigenfunctions.

All rows shape the eigenfunctions, which are smooth along the graph, so a few labels are enough.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import subsample

_MAX_CLASSES = 1000
_MAX_LABELED_ROWS = 20_000
# The ridge matters only where there are about as few labels as eigenfunctions.
_RIDGE = 0.1


class Classifier(nn.Module):
    """Maps eigenfunction values (n, n_modes) to the index of each row's class in `names`.

    `examples` holds, for each class, the index of one row of the user's table that belongs to it.
    """

    weights: Tensor
    bias: Tensor

    def __init__(
        self, names: NDArray[np.str_], examples: NDArray[np.intp], weights: Tensor, bias: Tensor
    ) -> None:
        super().__init__()
        self.names, self.examples = names, examples
        self.register_buffer("weights", weights)
        self.register_buffer("bias", bias)

    def forward(self, spectral: Tensor) -> Tensor:
        return (spectral @ self.weights + self.bias).argmax(1)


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
    spectral: Tensor, labels: NDArray[Any], indices: NDArray[np.intp], notes: list[str]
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
    parameters = (to_tensor(each, spectral.device) for each in (weights, bias))
    return Classifier(names.astype(str), indices[first], *parameters)
