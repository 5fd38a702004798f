import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from eigenmap_training.nn.batches import Minibatches, shuffled_batches, weighted_batches
from eigenmap_training.nn.mlp import MLP
from eigenmap_training.nn.squared_error import SquaredErrorGradient
from eigenmap_training.runtime.devices import CPU
from eigenmap_training.runtime.progress import Progress


def test_the_hand_written_gradient_is_autograds():
    torch.manual_seed(0)
    layers = [torch.randn(n + 1, m, dtype=torch.float64) for n, m in [(3, 7), (7, 5), (5, 2)]]
    inputs, targets = torch.randn(9, 3).double(), torch.randn(9, 2).double()
    found = SquaredErrorGradient(layers, 9)(inputs, targets)
    x = inputs
    for depth, layer in enumerate(layers):
        x = (x * x.sigmoid() if depth else x) @ layer.requires_grad_()[:-1] + layer[-1]
    expected = torch.autograd.grad((x - targets).square().sum() / 2, layers)
    for ours, autograds in zip(found, expected, strict=True):
        assert_allclose(ours, autograds, rtol=1e-9)


@pytest.mark.parametrize("loop", ["regress", "minimize"])
def test_both_loops_learn_a_function_of_new_rows(loop):
    rng = np.random.default_rng(0)
    x, new = torch.tensor(rng.uniform(-3, 3, (2, 600, 2)), dtype=torch.float32)
    mlp = MLP([2, 32, 32, 2], rng, CPU)
    if loop == "regress":
        mlp.regress(x, x.sin(), 150, "", rng, Progress())
    else:
        mlp.minimize(lambda step: (mlp(x) - x.sin()).square().mean(), 150, 0.03, "", Progress())
    assert (mlp.predict(new) - new.sin()).square().mean() < 0.002


def test_an_epoch_holds_each_row_once():
    batches = shuffled_batches(12, 4, 6, np.random.default_rng(0), CPU)
    first, second = torch.cat([batches[step] for step in range(6)]).reshape(2, 12).tolist()
    assert sorted(first) == sorted(second) == list(range(12))
    assert first != second


def test_a_run_that_outlasts_its_draws_reuses_them_all_in_full_batches():
    batches = Minibatches(np.arange(10), 4, CPU)
    drawn = torch.stack([batches[step] for step in range(3, 30)])
    assert set(drawn.ravel().tolist()) == set(range(10))


def test_weighted_draws_follow_the_weights():
    batches = weighted_batches(np.array([1.0, 0, 3]), 4000, 1, np.random.default_rng(0), CPU)
    assert_allclose(batches[0].bincount() / 4000, [0.25, 0, 0.75], atol=0.03)
