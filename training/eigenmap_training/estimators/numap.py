"""The NUMAP estimator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap_training.estimators.base import MapEstimator
from eigenmap_training.estimators.docstrings import documented
from eigenmap_training.layout.adopted import AdoptedLayout
from eigenmap_training.layout.base import Layout
from eigenmap_training.layout.numap import AnchoredLayout
from eigenmap_training.layout.parametric import ParametricLayout
from eigenmap_training.layout.spaces import UNIT_NORM_AXES, CurvedSpace
from eigenmap_training.layout.supervision import Supervision
from eigenmap_training.preprocessing.validation import FitInput


@documented
@dataclass(kw_only=True, repr=False, eq=False)
class NUMAP(MapEstimator):
    """A neighbour embedding that extends to new rows. The general-purpose map.

    The default is not the algorithm of the NUMAP paper. It is a t-SNE-style layout [2]_ (KL loss,
    exaggeration, Barnes-Hut repulsion), anchored to the principal components, and extended to new
    rows by interpolating between landmarks. GrEASE provides only its initialisation: the map uses
    none of GrEASE's weights.

    ``NUMAP(refine=False, anchor=0)`` is the paper's algorithm [1]_: a residual network on the
    frozen GrEASE eigenfunctions, trained on UMAP's loss [3]_ alone. With a positive `anchor`, that
    network starts from the principal components and is penalised towards them.

    With `target_weight`, labels shape the map. ``fit(X, embedding=Y)`` computes no map, and adopts
    the coordinates Y instead.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    References
    ----------
    .. [1] N. Ben-Ari, A. Yacobi and U. Shaham, "Generalizable Spectral Embedding with an
       Application to UMAP", 2025.
    .. [2] L. van der Maaten, "Accelerating t-SNE using Tree-Based Algorithms", 2014.
    .. [3] L. McInnes, J. Healy and J. Melville, "UMAP: Uniform Manifold Approximation and
       Projection for Dimension Reduction", 2018.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from eigenmap_training import NUMAP
    >>> X = load_digits().data
    >>> numap = NUMAP(max_iter=20).fit(X[:300])
    >>> numap.embedding_.shape, numap.transform(X[300:305]).shape
    ((300, 2), (5, 2))
    """

    min_dist: float = 0.1
    refine: bool = True
    anchor: float = 1.0
    target_weight: float = 0.0
    output_metric: str = "euclidean"

    def _layout_for(self, data: FitInput) -> Layout:
        if data.embedding is not None:
            return self._adopted_layout(data.embedding)
        space, supervision = self._curved_space(), None
        n_components = 3 if space else self.n_components
        if self.target_weight > 0 and not self.refine:
            raise InputError("target_weight needs refine=True.")
        if not self.refine:
            return ParametricLayout(n_components, self.min_dist, self.anchor, space)
        if self.target_weight > 0:
            supervision = Supervision.from_labels(data.labels, self.target_weight)
        return AnchoredLayout(n_components, self.min_dist, self.anchor, space, supervision)

    def _curved_space(self) -> CurvedSpace | None:
        if self.output_metric == "euclidean":
            return None
        if self.n_components not in (2, 3):
            raise InputError(
                f"a {self.output_metric} always has 3 columns: leave n_components at 2."
            )
        if self.align_to and not self.refine:
            raise InputError(f"on a {self.output_metric}, align_to needs refine=True.")
        return CurvedSpace(UNIT_NORM_AXES[self.output_metric])

    def _adopted_layout(self, coordinates: NDArray[np.float64]) -> Layout:
        changes = {
            "align_to": self.align_to is not None,
            "target_weight": self.target_weight > 0,
            "refine": not self.refine,
            "output_metric": self.output_metric != "euclidean",
            # The default cannot be told from a choice, so it gives way to the embedding's width.
            "n_components": self.n_components not in (2, coordinates.shape[1]),
        }
        if name := next(filter(changes.get, changes), None):
            setting = f"{name}={getattr(self, name)!r}"
            raise InputError(f"an embedding is adopted as it is, so it cannot go with {setting}.")
        return AdoptedLayout(coordinates)
