"""What a model folder stores of the training rows for the monitor and the explanations."""

from eigenmap.baseline.stored import MAX_SERIES_ROWS, SPACING_NEIGHBOR, Baseline

__all__ = ["MAX_SERIES_ROWS", "SPACING_NEIGHBOR", "Baseline"]
