"""Random batches of the training rows, each with its own neighbour graph."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from eigenmap.spectrum import Floats
from eigenmap_training.affinity.sample import GraphBuilder, TrainingSample
from eigenmap_training.runtime.distributed import rank
from eigenmap_training.runtime.progress import Progress
from eigenmap_training.runtime.sampling import subsample
from eigenmap_training.spectral.batch_laplacian import BatchLaplacian

# A batch is sparser than the table, so its rows take proportionally fewer neighbours, down to this.
_MIN_NEIGHBORS = 8


class BatchSampler:
    """A batch depends only on its number and the rank, so a resumed fit draws the same batches."""

    def __init__(
        self, builder: GraphBuilder, size: int, laplacian: str, rng: np.random.Generator
    ) -> None:
        n, config = len(builder.table.usable), builder.config
        # A random batch would keep almost none of the edges of a precomputed graph.
        self.size = n if builder.precomputed is not None else min(size, n)
        self._fraction, self._full_config = self.size / n, config
        k = min(max(_MIN_NEIGHBORS, round(config.n_neighbors * self._fraction)), config.n_neighbors)
        self._builder = replace(builder, config=replace(config, n_neighbors=k), progress=Progress())
        self._laplacian, self._seed = laplacian, int(rng.integers(2**31))
        self._is_full_batch = self.size == n

    def sample(self, rng: np.random.Generator, halved: bool = False) -> TrainingSample:
        indices = subsample(self._builder.table.usable, self.size // (1 + halved), rng)
        return replace(self._builder, rng=rng).build(indices)

    def training_batch(self, number: int) -> BatchLaplacian:
        return self._full_batch if self._is_full_batch else self._draw(number, rank())

    def extrapolate(self, values: Floats, halved_values: Floats) -> Floats:
        """Estimate the whole graph's eigenvalues from those of batches, and of half-size batches.

        An eigenvalue grows as a power of the fraction of the rows that are each row's neighbours.
        Halving a batch doubles that fraction, which gives the exponent. With a radius, the
        fraction does not depend on the batch size.
        """
        config, scales_with_degree = self._builder.config, self._laplacian == "unnormalized"
        if config.radius is not None:
            return values * self._fraction ** ((2 * config.alpha - 1) * scales_with_degree)
        neighbor_ratio = self._full_config.n_neighbors / config.n_neighbors
        # A disconnected graph's zero eigenvalues say nothing of the exponent.
        known = np.flatnonzero(np.minimum(values[: len(halved_values)], halved_values) > 0)
        ratios = halved_values[known] / values[known]
        growth = np.interp(np.arange(len(values)), known, ratios.clip(1, 4)) if len(known) else 1
        values = values * growth ** math.log2(neighbor_ratio * self._fraction)
        degree_ratio = neighbor_ratio ** (1 - 2 * config.alpha) if scales_with_degree else 1
        return np.maximum.accumulate(values * degree_ratio)

    @cached_property
    def _full_batch(self) -> BatchLaplacian:
        return self._draw(0)

    def _draw(self, number: int, stream: int = 0) -> BatchLaplacian:
        sample = self.sample(np.random.default_rng([self._seed, stream, number]))
        return BatchLaplacian(sample.pca, sample.spectral_affinity, self._laplacian)
