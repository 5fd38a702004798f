"""reference.npz: a bounded sample of the training map to draw, and a baseline for drift."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Enough for a backdrop that shows every cluster, in about a quarter of a megabyte.
MAX_ROWS = 5000
# Fine enough to see rows gather at the edge of a cluster; the monitor also joins near regions.
_MAX_REGIONS = 160
# In smaller regions the counts would describe the training sample, not its population.
_LEAST_ROWS_A_REGION = 40

_SAMPLED_OUTPUTS = ("map", "stages", "spectral")


@dataclass(frozen=True)
class Regions:
    """A partition of spectral space: a row is in the region whose centre is nearest.

    `centres` is [regions, modes], and `counts` [regions] is how many training rows each holds.
    """

    centres: NDArray[np.float32]
    counts: NDArray[np.int64]

    def of(self, spectral: NDArray[np.floating]) -> NDArray[np.intp]:
        return _nearest(self.centres, spectral)


@dataclass(frozen=True)
class Reference:
    """`outputs` holds `spectral` and, if the model has them, `map` and `stages`, for a sample."""

    outputs: dict[str, NDArray[np.float32]]
    labels: NDArray[np.str_] | None
    regions: Regions

    @classmethod
    def from_training(
        cls, outputs: Mapping[str, NDArray[Any]], labels: NDArray[np.str_] | None
    ) -> "Reference":
        """Summarise the model's outputs for its training rows, and those rows' labels."""
        spectral = outputs["spectral"]
        sample = np.sort(np.random.default_rng(0).permutation(len(spectral))[:MAX_ROWS])
        centres = _centres(spectral[sample])
        counts = np.bincount(_nearest(centres, spectral), minlength=len(centres))
        return cls(
            outputs={name: outputs[name][sample] for name in _SAMPLED_OUTPUTS if name in outputs},
            labels=None if labels is None else labels[sample],
            regions=Regions(centres, counts),
        )

    def to_npz(self) -> bytes:
        arrays: dict[str, Any] = dict(self.outputs)
        arrays |= {"region_centres": self.regions.centres, "region_counts": self.regions.counts}
        if self.labels is not None:
            arrays["labels"] = self.labels
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_npz(cls, content: bytes) -> "Reference":
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return cls(
                outputs={name: arrays[name] for name in _SAMPLED_OUTPUTS if name in arrays},
                labels=arrays.get("labels"),
                regions=Regions(arrays["region_centres"], arrays["region_counts"]),
            )


def _centres(spectral: NDArray[np.floating]) -> NDArray[np.float32]:
    """k-means, started from random rows so that regions hold similar numbers of them."""
    # SciPy is imported late, here and below: loading a model should not wait for it.
    from scipy.cluster.vq import kmeans2

    wanted = np.clip(len(spectral) // _LEAST_ROWS_A_REGION, 1, _MAX_REGIONS)
    chosen = np.random.default_rng(0).permutation(len(spectral))[:wanted]
    start = np.unique(spectral[chosen].astype(np.float64), axis=0)
    with warnings.catch_warnings(action="ignore"):  # of an empty cluster, which is dropped below
        centres, members = kmeans2(spectral.astype(np.float64), start, minit="matrix")
    return centres[np.unique(members)].astype(np.float32)


def _nearest(centres: NDArray[np.floating], points: NDArray[np.floating]) -> NDArray[np.intp]:
    from scipy.spatial import KDTree

    return KDTree(centres).query(points)[1]
