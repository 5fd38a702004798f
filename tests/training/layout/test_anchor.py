import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from eigenmap_training.layout.anchor import AnchorPenalty


@pytest.mark.parametrize(("weight", "delta"), [(0.1, 1.0), (np.linspace(0, 2, 50), 0.2)])
def test_the_gradient_is_that_of_the_pseudo_huber_penalty(weight, delta):
    anchors, noise = np.random.default_rng(0).normal(size=(2, 50, 2))
    anchors = (anchors - anchors.mean(0)) / (anchors - anchors.mean(0)).std()
    Y = 7 * anchors + 4 * noise
    scale = np.linalg.lstsq(anchors.reshape(-1, 1), Y.ravel())[0].item()
    y = torch.tensor(Y, requires_grad=True)
    squared = (y - scale * torch.tensor(anchors)).square().sum(1) / np.mean(Y**2)
    (torch.tensor(weight) * (squared + delta**2).sqrt()).sum().backward()
    assert_allclose(AnchorPenalty(anchors, weight, delta)(Y, None), y.grad, rtol=1e-6)
