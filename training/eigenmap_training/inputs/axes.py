"""The directions along which rows vary most."""

import numpy as np
import torch
from torch import Tensor

from eigenmap.rows import Matrix
from eigenmap_training.running.job import Job

# Up to here the columns' covariance is quicker to decompose than to sketch.
_EXACT_COLUMNS = 1100


def principal_axes(rows: Matrix, count: int, job: Job) -> Tensor:
    """[columns, at most `count`]: the leading right singular vectors. `rows` are not centred."""
    if isinstance(rows, np.ndarray) and rows.shape[1] <= min(_EXACT_COLUMNS, 4 * len(rows)):
        tensor = job.tensor(rows)
        return (
            torch.linalg.eigh((tensor.T @ tensor).double()).eigenvectors.flip(1)[:, :count].float()
        )

    from sklearn.utils.extmath import randomized_svd

    seed = int(job.rng.integers(2**31))
    axes = randomized_svd(rows, min(count, *rows.shape), n_iter=4, random_state=seed)[2]
    return job.tensor(axes.T)
