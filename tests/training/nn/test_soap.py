import numpy as np
import torch
from numpy.testing import assert_allclose

from eigenmap_training.nn.soap import Soap

N_STEPS, RATE = 200, 0.1


def train(loss, shape, optimizer):
    """Both optimisers get SOAP's warm-up, decay and moment coefficients."""
    weights = torch.zeros(shape, dtype=torch.float64, requires_grad=True)
    soap = Soap([weights], RATE, N_STEPS)
    adam = torch.optim.Adam([weights], betas=(0.9, 0.97), eps=1e-12)
    for step in range(N_STEPS):
        if optimizer == "soap":
            soap.step(loss(weights), step)
        else:
            adam.param_groups[0]["lr"] = RATE * min((step + 1) / 10, 1) * (1 - step / N_STEPS)
            adam.zero_grad()
            loss(weights).backward()
            adam.step()
    return weights.detach()


def test_on_a_vector_it_is_adam():
    def loss(weights):
        return (weights - torch.arange(1.0, 6.0) * 5).square().sum()

    assert_allclose(train(loss, 5, "soap"), train(loss, 5, "adam"), rtol=1e-6)


def test_on_correlated_inputs_it_solves_least_squares_far_better_than_adam():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    X = torch.tensor(rng.normal(size=(300, 12)) * np.geomspace(1, 0.01, 12) @ rotation)
    true = torch.tensor(rng.normal(size=(12, 12)))

    def loss(weights):
        return (X @ (weights - true)).square().mean()

    soap, adam = ((train(loss, (12, 12), name) - true).norm() for name in ("soap", "adam"))
    assert soap < 0.05 * true.norm() < adam
