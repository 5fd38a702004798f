"""Tests of arriving rows against a model's training rows, with one alarm over all of them."""

from eigenmap.monitor.baseline import MAX_SERIES_ROWS, Baseline

__all__ = ["MAX_SERIES_ROWS", "Baseline"]
