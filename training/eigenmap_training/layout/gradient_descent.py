"""The optimiser of t-SNE: gradient descent with momentum and adaptive gains (Jacobs, 1988)."""

from eigenmap_training.layout.forces import Array

_MOMENTUM = 0.85
_MAX_STEP = 5.0


class GradientDescent:
    """Updates `values`, and the other arrays in `state`, in place."""

    def __init__(self, values: Array) -> None:
        self.state = {"values": values, "velocity": 0 * values, "gains": 0 * values + 1}

    def step(self, gradient: Array) -> None:
        values, velocity, gains = self.state.values()
        # A gain grows by 0.2 while its coordinate keeps its direction, and else shrinks by a fifth.
        keeps_direction = gradient * velocity < 0
        gains[:] = (0.8 * gains + 0.2 * (gains + 1) * keeps_direction).clip(0.05, 20)
        velocity[:] = (_MOMENTUM * velocity - gains * gradient).clip(-_MAX_STEP, _MAX_STEP)
        values += velocity
