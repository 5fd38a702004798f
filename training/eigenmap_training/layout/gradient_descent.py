"""The optimiser of t-SNE: gradient descent with momentum and adaptive gains (Jacobs, 1988)."""

import numpy as np

from eigenmap_training.layout.forces import Floats32

_MOMENTUM = 0.85
_MAX_STEP = 5.0


class GradientDescent:
    """Updates `values`, and the other arrays in `state`, in place."""

    def __init__(self, values: Floats32) -> None:
        self.state = {
            "values": values,
            "velocity": np.zeros_like(values),
            "gains": np.ones_like(values),
        }

    def step(self, gradient: Floats32) -> None:
        values, velocity, gains = self.state.values()
        # A gain grows while its coordinate keeps its direction, and shrinks after an overshoot.
        gains[:] = np.where(gradient * velocity < 0, gains + 0.2, gains * 0.8).clip(0.05, 20)
        velocity[:] = (_MOMENTUM * velocity - gains * gradient).clip(-_MAX_STEP, _MAX_STEP)
        values += velocity
