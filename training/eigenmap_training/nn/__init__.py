"""Multilayer perceptrons, their optimiser, and data augmentation."""
