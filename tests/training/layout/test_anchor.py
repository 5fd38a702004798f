import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from eigenmap_training.layout.anchor import AnchorPenalty


@pytest.mark.parametrize(("weight", "delta"), [(0.1, 1.0), (np.linspace(0, 2, 50), 0.2)])
def test_the_gradient_is_that_of_the_pseudo_huber_penalty(weight, delta):
    anchors, noise = np.random.default_rng(0).normal(size=(2, 50, 2))
    anchors = (anchors - anchors.mean(0)) / (anchors - anchors.mean(0)).std()
    Y = 7e5 * anchors + 4e5 * noise
    scale = np.linalg.lstsq(anchors.reshape(-1, 1), Y.ravel())[0].item()
    y = torch.tensor(Y, requires_grad=True)
    squared = (y - scale * torch.tensor(anchors)).square().sum(1) / np.mean(Y**2)
    (torch.tensor(weight) * (squared + delta**2).sqrt()).sum().backward()
    assert_allclose(AnchorPenalty(anchors, weight, delta)(Y, None), y.grad, rtol=1e-6, atol=1e-15)


def test_the_penalty_does_not_shrink_a_small_embedding():
    anchors, Y = np.random.default_rng(0).normal(size=(2, 50, 2))
    small, large = ((AnchorPenalty(anchors, 1.0)(s * Y, None) * s * Y).sum() for s in (0.01, 100))
    assert abs(small) < 1e-3 * large
