"""The MultiScale estimator."""

from dataclasses import dataclass

from eigenmap.errors import InputError
from eigenmap_training.estimators.base import MapEstimator
from eigenmap_training.estimators.docstrings import documented
from eigenmap_training.layout.multiscale import MultiScaleLayout


@documented
@dataclass(kw_only=True, repr=False, eq=False)
class MultiScale(MapEstimator):
    """A sequence of maps of the same rows, from coarse to fine.

    Each stage minimises UMAP's loss over linear combinations of the first few Laplacian
    eigenvectors, and the last stage over all of them [1]_. `transform` returns the last stage. A
    saved model also has the output ``stages``, of shape (n_samples, n_stages, n_components).

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    stage_modes_ : list of int
        The number of modes in each stage.
    reconstruction_error_ : list of float
        For each stage Y, the norm of Y_last - Y divided by the norm of Y_last.
    spectral_response_ : list of float
        For each of the first modes, the norm of its coefficients in the last stage.
    {attributes}

    References
    ----------
    .. [1] Z. Huang, A. Chatzimparmpas, T. Höllt and T. Fujiwara, "A Spectral Framework for
       Multi-Scale Nonlinear Dimensionality Reduction", 2026.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from eigenmap_training import MultiScale
    >>> X = load_digits().data
    >>> MultiScale(n_stages=4, max_modes=32, max_iter=20).fit(X[:300]).stage_modes_
    [2, 8, 32, 299]
    """

    n_stages: int = 10
    max_modes: int = 64
    spacing: str = "log"
    min_dist: float = 0.1
    kernel: str = "fuzzy"
    laplacian: str = "symmetric"

    def _layout(self) -> MultiScaleLayout:
        if self.max_modes < (minimum := self.n_components + self.n_stages - 2):
            raise InputError(
                f"max_modes must be at least {minimum}, not {self.max_modes}: the first of "
                f"{self.n_stages} stages takes {self.n_components} modes, and each adds some."
            )
        return MultiScaleLayout(
            self.n_components, self.n_stages, self.max_modes, self.spacing, self.min_dist
        )
