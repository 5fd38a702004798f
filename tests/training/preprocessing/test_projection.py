import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from eigenmap_training.preprocessing.projection import fit_projection
from eigenmap_training.preprocessing.scaling import ScalingConfig
from eigenmap_training.preprocessing.table import check_table


@pytest.mark.parametrize(
    ("count", "columns", "strong", "kept"),
    [
        (5000, 100, 10, 96),
        (20_000, 100, 10, 64),
        (20_001, 64, 10, 64),
        (20_001, 100, 10, 40),
        (20_001, 100, 50, 48),
        (20_001, 100, 100, 64),
    ],
)
def test_only_a_large_wide_table_drops_its_weak_components(count, columns, strong, kept):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(count, columns)) * np.where(np.arange(columns) < strong, 1, 0.01)
    table = check_table(rows, [f"x{i}" for i in range(columns)], "error", [], [])
    projection = fit_projection(table, table.usable, ScalingConfig(), rng, torch.device("cpu"), [])
    pca, residual = projection(torch.tensor(rows).float())
    assert pca.shape == (count, kept)

    # What is dropped still counts towards novelty.
    squares = (pca - projection.offset).square().sum(1)
    squares += 0 if residual is None else residual[:, 0]
    assert_allclose(squares, np.square(rows).sum(1), rtol=1e-4)
