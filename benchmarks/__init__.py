"""Measurements of eigenmap beside its peers. `python -m benchmarks --help` lists them."""
