import numpy as np
import torch
from numpy.testing import assert_allclose

from eigenmap_training.nn.soap import Soap

N_STEPS, RATE = 200, 0.1


def train(gradient, shape, optimizer):
    """Both optimisers get SOAP's warm-up, decay and moment coefficients."""
    weights = torch.zeros(shape, dtype=torch.float64)
    soap = Soap([weights], RATE, N_STEPS)
    mean = square = 0
    for step in range(N_STEPS):
        t, g = step + 1, gradient(weights)
        if optimizer == "soap":
            soap.step([g], step)
        else:
            mean, square = 0.7 * mean + 0.3 * g, 0.9 * square + 0.1 * g**2
            rate = RATE * min(t / 10, 1) * (1 - step / N_STEPS)
            weights -= rate * mean / (1 - 0.7**t) / (square / (1 - 0.9**t)).sqrt()
    return weights


def test_with_one_input_it_is_adam():
    def gradient(weights):
        return weights - torch.arange(1.0, 6.0) * 12

    assert_allclose(train(gradient, (1, 5), "soap"), train(gradient, (1, 5), "adam"), rtol=1e-6)


def test_on_correlated_inputs_it_solves_least_squares_far_better_than_adam():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    X = torch.tensor(rng.normal(size=(300, 12)) * np.geomspace(1, 0.01, 12) @ rotation)
    true = torch.tensor(rng.normal(size=(12, 12)))

    def gradient(weights):
        return X.T @ X @ (weights - true)

    soap, adam = ((train(gradient, (12, 12), name) - true).norm() for name in ("soap", "adam"))
    assert soap < 0.05 * true.norm() < adam
