"""Tests of arriving rows against a model's training rows, with one alarm over all of them."""

from eigenmap.monitor.observations import Observations
from eigenmap.monitor.stream import Monitor

__all__ = ["Monitor", "Observations"]
