"""The base classes of all estimators: common settings, scikit-learn's interface, and saving."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted

from eigenmap.affinity import GraphConfig
from eigenmap.containers import unwrap
from eigenmap.errors import InputError
from eigenmap.folder import publish
from eigenmap.manifest import Manifest
from eigenmap.non_negative import check_non_negative
from eigenmap.rows import Matrix, as_matrix
from eigenmap_training.estimators import FitNote
from eigenmap_training.estimators.context import fit_context
from eigenmap_training.estimators.settings import check_settings, stored_settings
from eigenmap_training.layout.base import Layout
from eigenmap_training.model.transform import transform_rows
from eigenmap_training.pipeline import FitConfig, fit
from eigenmap_training.preprocessing.table import as_sparse
from eigenmap_training.preprocessing.validation import (
    FitInput,
    validate_array,
    validate_codes,
    validate_table,
)
from eigenmap_training.runtime.devices import describe_device, explain_out_of_memory
from eigenmap_training.runtime.distributed import rank
from eigenmap_training.runtime.threads import thread_pool
from eigenmap_training.saving.retained import RetainedRows
from eigenmap_training.spectral.solvers import SpectralConfig


@dataclass(kw_only=True, repr=False, eq=False)
class Estimator(TransformerMixin, BaseEstimator):
    """The base of every method. Those with a map subclass `MapEstimator`."""

    n_neighbors: int = 15
    metric: str = "euclidean"
    kernel: str = "laplace"
    radius: float | None = None
    bandwidth: float | None = None
    alpha: float = 0.0
    laplacian: str = "random_walk"
    solver: str = "auto"
    batch_size: int = 16_384
    max_iter: int | None = None
    scale: str = "none"
    missing: str = "error"
    na: Sequence[float] | None = None
    series: bool | str = "auto"
    classify: bool = False
    align_to: str | os.PathLike[str] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    random_state: int | np.random.RandomState | None = 0
    device: str = "auto"
    verbose: bool = False

    _output: ClassVar[str] = "spectral"
    """The output that `transform` returns."""

    @property
    def _n_modes(self) -> int:
        raise NotImplementedError

    def _layout(self) -> Layout | None:
        """The method's layout. Raises `InputError` for settings that contradict each other."""
        return None

    def _layout_for(self, data: FitInput) -> Layout | None:
        """For a method whose layout also depends on the labels, or that can adopt an embedding."""
        if data.embedding is not None:
            raise InputError(f"only NUMAP adopts an embedding; {type(self).__name__} does not.")
        return self._layout()

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        graph: Any = None,
        ids: Any = None,
        texts: Any = None,
        embedding: Any = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, data frame, sparse matrix or AnnData of shape (n_samples, n_features)
            The training rows. A data frame's column names are kept in the model.
        y : array-like of shape (n_samples,), optional
            Labels. They annotate the map, and affect it only under NUMAP's `target_weight`. With
            ``classify=True`` they also train `predict`.
        graph : array-like or sparse matrix of shape (n_samples, n_samples), optional
            Non-negative affinities to use in place of the nearest-neighbour graph.
        ids : array-like of shape (n_samples,), optional
            A name for each row, by which explanations refer to it. The model stores those of up
            to 5,000 rows, cut to 256 characters.
        texts : array-like of shape (n_samples,), optional
            The text that each row represents, to explain rows and to name clusters. They do not
            affect the map. The model stores those of up to 5,000 rows, cut to 500 characters.
        embedding : array-like of shape (n_samples, n_components), optional
            NUMAP only. A map of the rows to adopt, in place of computing one.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        matrix, columns = validate_table(self, X)
        self._fit(FitInput.validate(matrix, columns, y, graph, ids, texts, embedding), {})
        outputs, names = self._result.outputs, [self._output, "fiedler"]
        if len(self._result.indices) < matrix.shape[0]:
            outputs = self._transform(matrix, names, skip_missing=True)
        self.embedding_, self.fiedler_vector_ = (outputs[name].copy() for name in names)
        if classifier := self._result.embedder.classifier:
            self.classes_ = np.array(np.ravel(np.asarray(unwrap(y)))[classifier.examples].tolist())
        return self

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        graph: Any = None,
        ids: Any = None,
        texts: Any = None,
        embedding: Any = None,
    ) -> NDArray[np.float32]:
        """Fit the model, and return a copy of `embedding_`.

        Parameters
        ----------
        X, y, graph, ids, texts, embedding
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The embedding of the training rows.
        """
        self.fit(X, y, graph=graph, ids=ids, texts=texts, embedding=embedding)
        return self.embedding_.copy()

    def transform(self, X: Any) -> NDArray[np.float32]:
        """Embed rows. The result for a row does not depend on the other rows.

        Parameters
        ----------
        X : array-like, data frame, sparse matrix or AnnData of shape (n_samples, n_features)
            Named columns are matched by name, in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The map's coordinates or, for GrEASE, the eigenfunctions, as float32.
        """
        return self._transform(self._matrix(X), [self._output])[self._output]

    @available_if(lambda estimator: estimator.classify)
    def predict(self, X: Any) -> NDArray[Any]:
        """Predict each row's class. Only with ``classify=True``.

        Parameters
        ----------
        X : array-like, data frame, sparse matrix or AnnData of shape (n_samples, n_features)
            The rows to classify.

        Returns
        -------
        ndarray of shape (n_samples,)
            Classes of the type that `y` had. A saved model's `label` output is their text.
        """
        return self.classes_[self._transform(self._matrix(X), ["label"])["label"]]

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns of `transform` as ``eigenmap embed`` does: ``map_1``, ``map_2``, ...

        Parameters
        ----------
        input_features : array-like of str, optional
            Only checked against the names seen in `fit`.

        Returns
        -------
        ndarray of shape (n_components,)
            The names.
        """
        check_is_fitted(self)
        _check_feature_names_in(self, input_features)
        width = self._result.outputs[self._output].shape[1]
        return np.array([f"{self._output}_{i + 1}" for i in range(width)], object)

    def save(self, folder: str | os.PathLike[str]) -> Path | None:
        """Export the model as the next version in a model folder.

        Parameters
        ----------
        folder : str or path-like
            Such as ``models/NAME``. It is created if it does not exist.

        Returns
        -------
        Path or None
            The new version's folder. Under ``torchrun`` only rank 0 saves; the others get None.
        """
        from eigenmap_training.saving.files import model_files  # Only saving needs onnx.

        check_is_fitted(self)
        if rank() > 0:
            return None
        with explain_out_of_memory(self._device, "free it, and save again"):
            manifest, files = model_files(self._result, self._retained, self._manifest)
        return publish(Path(folder).expanduser(), manifest, files)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_result")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "fill"
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    @property
    def _device(self) -> torch.device:
        return self._result.embedder.projection.axes.device

    def _fit(self, data: FitInput, source: Mapping[str, Any]) -> Self:
        """`fit` without `embedding_`, which the command line does not need."""
        self.__dict__.pop("_result", None)
        config = self._config(data)
        if self.scale == "counts":
            data = replace(data, matrix=as_sparse(data.matrix))
        check_non_negative(data.matrix, self.get_params(), data.columns, config.missing_codes)
        context = fit_context(type(self).__name__, self.get_params(), data)
        remedy = "free it, use solver 'minibatch' with a smaller batch_size, or use device 'cpu'"
        with (
            torch.inference_mode(False),
            torch.no_grad(),
            thread_pool(context.device),
            context.progress.cancelling(),
            explain_out_of_memory(context.device, remedy),
        ):
            result = fit(data, config, context)
        if context.progress.checkpoints:
            context.progress.checkpoints.clear()
        self.eigenvalues_ = result.eigenvalues
        self.fiedler_value_ = float(self.eigenvalues_[0])
        self.quality_, self.scale_ = result.quality, result.resolved["scale"]
        self.notes_, self.n_iter_ = context.notes, context.progress.n_iter
        self.device_ = describe_device(context.device)
        for name, value in result.details.items():
            setattr(self, f"{name}_", value)
        self._manifest = Manifest(
            method=type(self).__name__.lower(),
            training_rows=len(result.usable),
            columns=data.columns,
            named_columns=data.named,
            fills_missing=self.missing == "fill",
            missing_codes=config.missing_codes,
            outputs={},
            eigenvalues=self.eigenvalues_.tolist(),
            eigenvalues_estimated=result.eigenvalues_estimated,
            settings=stored_settings(self.get_params() | result.resolved),
            source=dict(source),
            details=result.details,
            quality=self.quality_,
            notes=self.notes_,
        )
        self._retained, self._result = RetainedRows.take(data, result), result
        for note in self.notes_:
            warnings.warn(note, FitNote, stacklevel=3)
        return self

    def _config(self, data: FitInput) -> FitConfig:
        check_settings(self.get_params())
        return FitConfig(
            metric=self.metric,
            scale=self.scale,
            missing=self.missing,
            missing_codes=validate_codes(self.na),
            graph=GraphConfig(
                self.n_neighbors, self.kernel, self.radius, self.bandwidth, self.alpha
            ),
            spectral=SpectralConfig(self._n_modes, self.laplacian, self.solver, self.batch_size),
            layout=self._layout_for(data),
            classify=self.classify,
            align_to=self.align_to,
            series=self.series if isinstance(self.series, str) else bool(self.series),
        )

    def _matrix(self, X: Any) -> Matrix:
        check_is_fitted(self)
        X, manifest = unwrap(X), self._manifest
        if hasattr(X, "columns") or not hasattr(X, "shape"):
            counts = manifest.settings["scale"] == "counts"
            matrix = as_matrix(X, manifest.columns, manifest.named_columns, counts)
        else:
            matrix = validate_array(self, X)
        check_non_negative(matrix, manifest.settings, manifest.columns, manifest.missing_codes)
        return matrix

    def _transform(
        self, matrix: Matrix, names: list[str], skip_missing: bool = False
    ) -> dict[str, NDArray[Any]]:
        columns = self._manifest.columns
        remedy = "free it, or save the model and load it with device 'cpu'"
        with thread_pool(self._device), explain_out_of_memory(self._device, remedy):
            return transform_rows(self._result.embedder, matrix, columns, names, skip_missing)


@dataclass(repr=False, eq=False)
class MapEstimator(Estimator):
    """The base of the methods with a map. A subclass adds its settings, and defines `_layout`."""

    n_components: int = 2
    _: KW_ONLY
    n_spectral: int = 10

    _output: ClassVar[str] = "map"

    @property
    def _n_modes(self) -> int:
        return self.n_spectral
