"""reference.npz: a bounded sample of the training rows' outputs, and the regions for drift."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eigenmap.npz import decode_strings, encode_strings, read_npz, write_npz

# Enough to show every cluster and to find a row's neighbours, in about a megabyte.
MAX_ROWS = 5000
# Enough to see rows gather at the edge of a cluster. The monitor also merges adjacent regions.
_MAX_REGIONS = 160
# The counts of smaller regions would describe the training sample rather than its population.
_MIN_ROWS_PER_REGION = 40

_SAMPLED_OUTPUTS = ("map", "stages", "spectral")


@dataclass(frozen=True)
class Regions:
    """A partition of spectral space by the nearest of `centres`, of shape (n_regions, n_modes).

    `counts`, of shape (n_regions,), is the number of training rows in each region.
    """

    centres: NDArray[np.float32]
    counts: NDArray[np.int64]

    def of(self, spectral: NDArray[np.floating]) -> NDArray[np.intp]:
        return _nearest(self.centres, spectral)


@dataclass(frozen=True)
class Reference:
    """A random sample of at most 5,000 training rows, in their order.

    Attributes
    ----------
    outputs : dict of ndarray
        `spectral` and, if the model has them, `map` and `stages`.
    labels : ndarray of shape (n,) or None
    regions : Regions
    ids : list of str or None
        The ids given to the fit, or else the rows' numbers in the training table. None in format 1.
    texts : list of str or None
        None unless the fit was given texts. A missing text is None too.
    cluster : ndarray of shape (n,) or None
    """

    outputs: dict[str, NDArray[np.float32]]
    labels: NDArray[np.str_] | None
    regions: Regions
    ids: list[str] | None = None
    texts: list[str | None] | None = None
    cluster: NDArray[np.int64] | None = None

    @classmethod
    def from_training(
        cls,
        outputs: Mapping[str, NDArray[Any]],
        labels: NDArray[np.str_] | None,
        ids: list[str] | None = None,
        texts: list[str | None] | None = None,
    ) -> Self:
        """`outputs` and `labels` cover all rows; `ids` and `texts` only the `reference_sample`."""
        spectral = outputs["spectral"]
        sample = reference_sample(len(spectral))
        centres = _k_means(spectral[sample])
        counts = np.bincount(_nearest(centres, spectral), minlength=len(centres))
        return cls(
            outputs={name: outputs[name][sample] for name in _SAMPLED_OUTPUTS if name in outputs},
            labels=None if labels is None else labels[sample],
            regions=Regions(centres, counts),
            ids=ids,
            texts=texts,
            cluster=outputs["cluster"][sample] if "cluster" in outputs else None,
        )

    def to_npz(self) -> bytes:
        return write_npz(
            self.outputs
            | {
                "region_centres": self.regions.centres,
                "region_counts": self.regions.counts,
                "labels": self.labels,
                "ids": encode_strings(self.ids),
                "texts": encode_strings(self.texts),
                "cluster": self.cluster,
            }
        )

    @classmethod
    def from_npz(cls, content: bytes) -> Self:
        arrays = read_npz(content)
        return cls(
            outputs={name: arrays[name] for name in _SAMPLED_OUTPUTS if name in arrays},
            labels=arrays.get("labels"),
            regions=Regions(arrays["region_centres"], arrays["region_counts"]),
            ids=decode_strings(arrays.get("ids")),
            texts=decode_strings(arrays.get("texts")),
            cluster=arrays.get("cluster"),
        )


def reference_sample(n_rows: int) -> NDArray[np.intp]:
    """The positions, in ascending order, of the rows that a `Reference` keeps."""
    return np.sort(np.random.default_rng(0).permutation(n_rows)[:MAX_ROWS])


def _k_means(spectral: NDArray[np.floating]) -> NDArray[np.float32]:
    """The regions' centres. Starting from random rows gives regions of similar counts."""
    # SciPy is imported late, here and below, so that loading a model does not wait for it.
    from scipy.cluster.vq import kmeans2

    count = np.clip(len(spectral) // _MIN_ROWS_PER_REGION, 1, _MAX_REGIONS)
    chosen = np.random.default_rng(0).permutation(len(spectral))[:count]
    start = np.unique(spectral[chosen].astype(np.float64), axis=0)
    with warnings.catch_warnings(action="ignore"):  # About empty clusters, which are dropped below.
        centres, members = kmeans2(spectral.astype(np.float64), start, minit="matrix")
    return centres[np.unique(members)].astype(np.float32)


def _nearest(centres: NDArray[np.floating], points: NDArray[np.floating]) -> NDArray[np.intp]:
    from scipy.spatial import KDTree

    return KDTree(centres).query(points)[1]
