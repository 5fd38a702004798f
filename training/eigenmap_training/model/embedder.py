"""The fitted function from rows to outputs."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap_training.out_of_sample.classifier import Classifier
from eigenmap_training.out_of_sample.landmarks import Landmarks
from eigenmap_training.out_of_sample.maps import OutOfSampleMap
from eigenmap_training.preprocessing.projection import Projection
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.threads import parallel_map
from eigenmap_training.spectral.network import Eigenfunctions

_CHUNK_ROWS = {"cpu": 512, "cuda": 16_384}


class Embedder(nn.Module):
    """Maps rows (n, n_features), in the user's units, to every output by name.

    `threshold` is the distance from the landmarks at which novelty is 1.
    """

    decay: Tensor | None

    def __init__(
        self,
        projection: Projection,
        eigenfunctions: Eigenfunctions,
        landmarks: Landmarks,
        threshold: float,
        map: OutOfSampleMap | None,
        classifier: Classifier | None,
    ) -> None:
        super().__init__()
        self.projection, self.spectral = projection, eigenfunctions.network
        self.landmarks, self.threshold = landmarks, threshold
        self.map, self.classifier = map, classifier
        # Diffusion coordinates are defined for the random-walk Laplacian only.
        decay = to_tensor(1 - eigenfunctions.values, projection.axes.device)
        self.register_buffer("decay", decay if eigenfunctions.laplacian == "random_walk" else None)

    def forward(self, rows: Tensor) -> dict[str, Tensor]:
        return self.from_pca(*self.projection(rows))

    def from_pca(self, pca: Tensor, residual: Tensor | None) -> dict[str, Tensor]:
        features = self.spectral.features(pca)
        spectral = self.spectral.mlp(features)
        neighbors = self.landmarks(pca)
        distance = neighbors.distances.amin(1, keepdim=True)
        if residual is not None:
            distance = (distance * distance + residual).sqrt()
        distance = distance / self.threshold
        outputs = self.map(features, spectral, neighbors, distance) if self.map else {}
        outputs["spectral"] = spectral
        if self.decay is not None:
            outputs["diffusion"] = spectral * self.decay
        novelty = distance.squeeze(1)
        outputs |= {"fiedler": spectral[:, 0], "novelty": novelty, "novel": novelty > 1}
        return outputs | ({"label": self.classifier(spectral)} if self.classifier else {})

    def predict(
        self, pca: Tensor, residual: Tensor | None, names: Collection[str] = ()
    ) -> dict[str, NDArray[Any]]:
        """`from_pca` for any number of rows, in bounded memory: the outputs `names`, or all."""
        size = _CHUNK_ROWS[pca.device.type]

        def run(start: int) -> dict[str, NDArray[Any]]:
            chunk = slice(start, start + size)
            outputs = self.from_pca(pca[chunk], None if residual is None else residual[chunk])
            return {name: to_numpy(outputs[name]) for name in names or outputs}

        return concatenate_outputs(parallel_map(run, range(0, len(pca), size)))


def concatenate_outputs(chunks: list[dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
