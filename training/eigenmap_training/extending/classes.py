"""Classes from a few labels: least squares from the labelled rows' eigenfunctions to their classes.

Eigenfunctions are smooth along the graph, which all rows shaped, so a label spreads to its cluster.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap_training.graphs.cloud import Survey
from eigenmap_training.inputs.intake import TrainingRows
from eigenmap_training.running.job import Job, array
from eigenmap_training.spectra.modes import Modes

_MOST_CLASSES = 1000
_MOST_LABELLED_ROWS = 20_000
# In rows' worth. It matters only where there are about as few labels as modes.
_RIDGE = 0.1


class Classifier(nn.Module):
    """spectral [n, modes] -> the number [n] of a row's class in `names`.

    `examples` has, for each class, the number of a row of the user's table that is in it.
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


def labelled_rows(labels: NDArray[Any] | None, data: TrainingRows, job: Job) -> NDArray[np.intp]:
    """The rows to learn the classes from. Refuses labels that cannot be classes."""
    if labels is None:
        raise InputError("classify needs labels: pass y, or name their column with --label.")
    texts = labels[data.usable].astype(str)
    names = np.setdiff1d(texts, [""])
    if "-1" in names and len(names) > 2:
        job.note("the label -1 was taken to mean unlabelled, as it does in scikit-learn.")
        names = names[names != "-1"]
    if not 2 <= len(names) <= _MOST_CLASSES:
        raise InputError(
            f"classify needs from 2 to {_MOST_CLASSES:,} classes; the labels have {len(names):,}."
        )
    rows = data.usable[np.isin(texts, names)]
    return rows[job.sample(len(rows), _MOST_LABELLED_ROWS)]


def fit_classifier(
    survey: Survey, rows: NDArray[np.intp], labels: NDArray[Any], modes: Modes, job: Job
) -> Classifier:
    names, first, classes = np.unique(labels[rows], return_index=True, return_inverse=True)
    spectral = array(modes.evaluate(survey.scores(rows)[0])).astype(float)
    if spectral.shape[1] < len(names) - 1:
        job.note(
            f"{spectral.shape[1]} modes are too few to tell {len(names)} classes apart well: "
            "ask for about twice as many modes as classes."
        )
    targets = np.eye(len(names))[classes]
    centred = spectral - spectral.mean(0)
    gram = centred.T @ centred + _RIDGE * np.eye(centred.shape[1])
    weights = np.linalg.solve(gram, centred.T @ targets)
    bias = targets.mean(0) - spectral.mean(0) @ weights
    return Classifier(names.astype(str), rows[first], job.tensor(weights), job.tensor(bias))
