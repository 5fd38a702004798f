"""Nearest-neighbour search on the torch device, and k-means."""
