"""The fitted function from rows to outputs."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap_training.clustering.vote import ClusterVote
from eigenmap_training.novelty.score import NoveltyScore
from eigenmap_training.out_of_sample.classifier import Classifier
from eigenmap_training.out_of_sample.landmarks import Landmarks
from eigenmap_training.out_of_sample.maps import OutOfSampleMap
from eigenmap_training.preprocessing.projection import Projection
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.threads import parallel_map
from eigenmap_training.spectral.network import Eigenfunctions

_CHUNK_ROWS = {"cpu": 512, "cuda": 16_384}


class Embedder(nn.Module):
    """Maps rows (n, n_features), in the user's units, to every output by name."""

    decay: Tensor | None

    def __init__(
        self,
        projection: Projection,
        eigenfunctions: Eigenfunctions,
        landmarks: Landmarks,
        novelty: NoveltyScore,
        map: OutOfSampleMap | None,
        classifier: Classifier | None,
        vote: ClusterVote | None,
    ) -> None:
        super().__init__()
        self.projection, self.spectral = projection, eigenfunctions.network
        self.landmarks, self.novelty = landmarks, novelty
        self.map, self.classifier, self.vote = map, classifier, vote
        # Diffusion coordinates are defined for the random-walk Laplacian only.
        decay = to_tensor(1 - eigenfunctions.values, projection.axes.device)
        self.register_buffer("decay", decay if eigenfunctions.laplacian == "random_walk" else None)

    def forward(self, rows: Tensor) -> dict[str, Tensor]:
        return self.from_pca(*self.projection(rows))

    def from_pca(
        self, pca: Tensor, residual: Tensor | None, with_novelty: bool = True
    ) -> dict[str, Tensor]:
        features = self.spectral.features(pca)
        spectral = self.spectral.mlp(features)
        neighbors = self.landmarks(pca)
        outputs = self.map(features, spectral, neighbors, residual) if self.map else {}
        outputs["spectral"] = spectral
        if self.decay is not None:
            outputs["diffusion"] = spectral * self.decay
        outputs["fiedler"] = spectral[:, 0]
        if with_novelty:
            novelty = self.novelty(pca, residual, self.landmarks, neighbors.by_row())
            outputs |= {"novelty": novelty, "novel": novelty > 1}
        if self.classifier:
            outputs["label"] = self.classifier(spectral, pca)
        if self.vote:
            outputs["cluster"] = self.vote(neighbors)
        return outputs

    def predict(
        self, pca: Tensor, residual: Tensor | None, names: Collection[str] = ()
    ) -> dict[str, NDArray[Any]]:
        """`from_pca` for any number of rows, in bounded memory.

        Returns the outputs `names`. The default is all but novelty, which a fit does not need.
        """
        size, with_novelty = _CHUNK_ROWS[pca.device.type], "novel" in names or "novelty" in names

        def run(start: int) -> dict[str, NDArray[Any]]:
            chunk = slice(start, start + size)
            residuals = None if residual is None else residual[chunk]
            outputs = self.from_pca(pca[chunk], residuals, with_novelty)
            return {name: to_numpy(outputs[name]) for name in names or outputs}

        return concatenate_outputs(parallel_map(run, range(0, len(pca), size)))


def concatenate_outputs(chunks: list[dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
