import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

from eigenmap_training.neighbors.selection import group_size, top_k

ORDERS = {
    "random": lambda values: values,
    "ascending": np.sort,
    "descending": lambda values: -np.sort(-values),
    "tied": np.round,
    "equal": np.zeros_like,
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("width", "k"), [(5, 5), (33, 1), (100, 64), (3008, 9), (8192, 100)])
def test_the_values_are_those_of_a_full_sort_and_no_column_repeats(order, width, k):
    values = ORDERS[order](np.random.default_rng(0).normal(size=(20, width)).astype("f4"))
    found = top_k(torch.from_numpy(values), k, group_size(width, k)).numpy()
    assert_array_equal(np.take_along_axis(values, found, 1), -np.sort(-values)[:, :k])
    assert all(len(set(row)) == k for row in found.tolist())
