"""A saved model: loading it, embedding rows and explaining them."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from eigenmap.cores import map_on_cores
from eigenmap.errors import InputError, ModelError
from eigenmap.folder import (
    BASELINE_FILE,
    EXPLANATIONS_FILE,
    GRAPH_FILE,
    REFERENCE_FILE,
    find_version,
    read_version,
)
from eigenmap.keywords import DocumentFrequencies, keywords
from eigenmap.manifest import Manifest
from eigenmap.non_negative import check_non_negative
from eigenmap.reference import Reference
from eigenmap.rows import (
    FILL_ADVICE,
    Matrix,
    as_matrix,
    check_finite_outputs,
    dense_float32,
    first_unusable,
    format_names,
    unusable_value,
)
from eigenmap.runtime import CPU_PROVIDER, Runtime

# These import SciPy, which `embed` does not need, so they are imported on first use.
if TYPE_CHECKING:
    from eigenmap.baseline import Baseline
    from eigenmap.explain import Explainer
    from eigenmap.scaling import Scaler

# On a CPU, this many rows' distances to all landmarks fit in the cache. The spectral outputs need
# no landmarks, and are faster in larger chunks.
_CPU_CHUNK_ROWS, _CPU_SPECTRAL_CHUNK_ROWS = 192, 512
_SPECTRAL_OUTPUTS = frozenset(["spectral", "fiedler"])
# A GPU is faster on far more rows at once; this bounds its memory.
_GPU_CHUNK_ROWS = 4096
# The largest diffusion time: a float represents every whole number up to it.
MAX_T = 2**53
MAX_K = 100
_INTEGERS = (int, np.integer)


def load(path: str | os.PathLike[str], device: str = "auto") -> "Model":
    """Open a saved model.

    Parameters
    ----------
    path : str or path-like
        A model's folder, such as ``models/digits``, for its newest version; or one version's
        folder, such as ``models/digits/3``.
    device : {"auto", "cpu", "cuda"}, default="auto"
        Where the model runs. "auto" takes CUDA if onnxruntime-gpu can use it.

    Returns
    -------
    Model
        The model, with all of its files in memory and verified against their checksums.

    Raises
    ------
    ModelError
        If the folder is missing, damaged, or of a newer format.

    Examples
    --------
    >>> import eigenmap
    >>> eigenmap.load("models/digits").outputs[:2]
    ['map', 'spectral']
    """
    folder = find_version(Path(path).expanduser())
    return Model(folder, *read_version(folder), device)


class Model:
    """A saved model, as `load` returns it.

    One instance may be shared between threads. It can be pickled and copied, for joblib, Dask or
    Spark; the pickle holds the folder's contents, and suits only the same release of eigenmap.

    Parameters
    ----------
    folder, manifest, files, device
        Supplied by `load`.

    Attributes
    ----------
    folder : Path
        The folder of this version.
    manifest : Manifest
        The fields of ``manifest.json``.

    Examples
    --------
    >>> import eigenmap
    >>> from sklearn.datasets import load_digits
    >>> model = eigenmap.load("models/digits")
    >>> model.embed(load_digits().data[:3])["map"].shape
    (3, 2)
    """

    def __init__(
        self, folder: Path, manifest: Manifest, files: dict[str, bytes], device: str
    ) -> None:
        self.folder = folder
        self.manifest = manifest
        self._files, self._device = files, device
        self._runtime = Runtime(files[GRAPH_FILE], device, _graph_outputs(tuple(self.outputs)))

    @property
    def columns(self) -> list[str]:
        """The names of the input columns, in order: x0, x1, ... if the training rows had none."""
        return list(self.manifest.columns)

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs that `embed` can return."""
        return list(self.manifest.outputs)

    @property
    def clusters(self) -> list[dict[str, Any]]:
        """The `id`, `name`, `keywords`, `size` and `map` position of each value of `cluster`."""
        return msgspec.to_builtins(self.manifest.clusters)

    @property
    def eigenvalues(self) -> NDArray[np.float64]:
        """The Laplacian's smallest non-trivial eigenvalues: one for each column of `spectral`."""
        return np.array(self.manifest.eigenvalues)

    @property
    def fiedler_value(self) -> float:
        """The first eigenvalue. It is 0 exactly when the training graph is disconnected."""
        return self.manifest.fiedler_value

    @property
    def provider(self) -> str:
        """The ONNX Runtime execution provider in use."""
        return self._runtime.provider

    @cached_property
    def reference(self) -> Reference:
        """A sample of the training rows' `outputs`, with their `labels`, `ids` and `texts`."""
        return Reference.from_npz(self._files[REFERENCE_FILE])

    def embed(
        self, rows: Any, outputs: Sequence[str] | str | None = None, t: int = 1
    ) -> dict[str, NDArray[Any]]:
        """Compute the model's outputs. The result for a row does not depend on the other rows.

        Parameters
        ----------
        rows : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            Also a list of lists, or of dicts. Named columns are matched by name, in any order.
        outputs : str or list of str, optional
            The outputs to compute, from `Model.outputs`. By default, all.
        t : int, default=1
            The diffusion time: `diffusion` is (1 - eigenvalues)^t times `spectral`.

        Returns
        -------
        dict of ndarray
            Each output by name, with one entry for each row.

        Raises
        ------
        InputError
            If the columns do not match, or a value is missing, infinite or not a number.

        Examples
        --------
        >>> import eigenmap
        >>> model = eigenmap.load("models/digits")
        >>> model.embed([[16.0] * 64], outputs="novel")
        {'novel': array([ True])}
        """
        names = self._output_names(outputs)
        _check_integer("t", t, 0, MAX_T, "2^53")
        matrix = self._as_matrix(rows)
        computed = _graph_outputs(names)
        results = dict(zip(computed, self._run(matrix, computed), strict=True))
        if computed == names:
            return results
        if "diffusion" in names:
            decay = (1 - self.eigenvalues) ** int(t)
            results["diffusion"] = results["spectral"] * decay.astype(np.float32)
        return {name: results[name] for name in names}

    def explain(self, rows: Any, k: int = 5) -> list[dict[str, Any]]:
        """Find each row's nearest training rows, and the columns that make it unusual.

        The columns are ranked by their reconstruction-based contributions [1]_.

        Parameters
        ----------
        rows : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            As in `embed`.
        k : int, default=5
            The largest number of neighbours, and of columns, for a row. At most 100.

        Returns
        -------
        list of dict
            For each row, its `novelty` and `novel`, and two lists, best first. `neighbors` has
            the `id`, `label`, `text`, estimated `distance` and `map` position of rows of
            `reference`. `columns` has a column's `name`, `index` and `value`, the value
            `expected` from the other columns, and its `share` of all columns' contributions.

        Raises
        ------
        ModelError
            If the model has format 1, which lacks what explanations need.

        References
        ----------
        .. [1] C. F. Alcala and S. J. Qin, "Reconstruction-based contribution for process
           monitoring", 2009.

        Examples
        --------
        >>> import eigenmap
        >>> from sklearn.datasets import load_digits
        >>> row = load_digits().data[0]
        >>> row[20] = 100
        >>> (explanation,) = eigenmap.load("models/digits").explain([row], k=3)
        >>> explanation["novel"], explanation["columns"][0]["index"], len(explanation["neighbors"])
        (True, 20, 3)
        """
        _check_integer("k", k, 1, MAX_K)
        explainer = self._explainer
        matrix = self._as_matrix(rows)
        novel, novelty = (values.tolist() for values in self._run(matrix, ("novel", "novelty")))
        return [
            {"novelty": novelty[row], "novel": novel[row], **details}
            for row, details in enumerate(explainer.explain(matrix, int(k)))
        ]

    def __repr__(self) -> str:
        return f"<eigenmap.Model {self.folder}: {', '.join(self.outputs)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.folder, self.manifest, self._files, self._device)

    @cached_property
    def _scaler(self) -> "Scaler":
        from eigenmap.scaling import Scaler

        return Scaler.from_graph(self._files[GRAPH_FILE], self.manifest)

    @cached_property
    def _baseline(self) -> "Baseline | None":
        from eigenmap.baseline import Baseline

        content = self._files.get(BASELINE_FILE)
        return None if content is None else Baseline.from_npz(content)

    @cached_property
    def _explainer(self) -> "Explainer":
        from eigenmap.explain import Explainer, ExplanationParameters

        if self._baseline is None:
            raise ModelError("a model of format 1 cannot explain rows: refit it with this release.")
        parameters = ExplanationParameters.from_npz(self._files[EXPLANATIONS_FILE])
        return Explainer(parameters, self.reference, self._baseline, self._scaler, self.columns)

    @cached_property
    def _word_frequencies(self) -> DocumentFrequencies:
        return DocumentFrequencies.count(self.reference.texts or ())

    def _keywords(self, texts: Iterable[str | None], background: Iterable[str | None]) -> list[str]:
        """The words that distinguish `texts` from the training texts and the `background`."""
        return keywords(texts, self._word_frequencies, DocumentFrequencies.count(background))

    def _has_readable_columns(self, texts: Iterable[str | None] = ()) -> bool:
        """False for unnamed columns with texts, given or stored: the rows are then embeddings."""
        return self.manifest.named_columns or not (any(texts) or self._has_texts)

    @cached_property
    def _has_texts(self) -> bool:
        return any(self.reference.texts or ())

    def _column_blame(self, rows: Matrix, k: int) -> list[dict[str, Any]]:
        return self._explainer.group_columns(rows, k)

    def _as_matrix(self, rows: Any) -> Matrix:
        manifest = self.manifest
        counts = manifest.settings.get("scale") == "counts"
        return as_matrix(rows, manifest.columns, manifest.named_columns, counts)

    def _output_names(self, outputs: Sequence[str] | str | None) -> tuple[str, ...]:
        known = self.manifest.outputs
        if outputs is None:
            return tuple(known)
        names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
        if not names or not all(map(known.__contains__, names)):
            unknown = [name for name in names if name not in known]
            problem = f"unknown output {format_names(unknown)}" if names else "outputs is empty"
            raise InputError(f"{problem}; choose from {format_names(self.outputs)}.")
        return names

    def _run(self, matrix: Matrix, outputs: tuple[str, ...]) -> list[NDArray[Any]]:
        count = matrix.shape[0]
        if count == 0:
            kinds = (self.manifest.outputs[name] for name in outputs)
            return [np.empty((0, *kind.shape), kind.dtype) for kind in kinds]
        manifest = self.manifest
        check_non_negative(matrix, manifest.settings, manifest.columns, manifest.missing_codes)
        if count <= _CPU_CHUNK_ROWS:
            return self._run_chunk(matrix, outputs, 0)
        size = _CPU_SPECTRAL_CHUNK_ROWS if set(outputs) <= _SPECTRAL_OUTPUTS else _CPU_CHUNK_ROWS
        size = size if self.provider == CPU_PROVIDER else _GPU_CHUNK_ROWS
        chunks = map_on_cores(
            lambda i: self._run_chunk(matrix[i : i + size], outputs, i), range(0, count, size)
        )
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

    def _run_chunk(
        self, chunk: Matrix, outputs: tuple[str, ...], offset: int
    ) -> list[NDArray[Any]]:
        rows, manifest = dense_float32(chunk), self.manifest
        if cell := first_unusable(rows, manifest.missing_codes, manifest.fills_missing):
            row, column = offset + cell[0], manifest.columns[cell[1]]
            raise unusable_value(rows[cell], row, column, FILL_ADVICE)
        results = self._runtime.run(outputs, rows)
        check_finite_outputs(results, offset)
        return results


def _check_integer(name: str, value: Any, low: int, high: int, shown: str = "") -> None:
    is_whole = isinstance(value, _INTEGERS) and not isinstance(value, bool)
    if not (is_whole and low <= value <= high):
        limits = f"from {low} to {shown or high}"
        raise InputError(f"{name} must be a whole number {limits}, not {value!r:.40}.")


@lru_cache(maxsize=256)
def _graph_outputs(names: tuple[str, ...]) -> tuple[str, ...]:
    """The outputs that the graph must compute for `names`. Its `diffusion` is for t = 1 only."""
    return tuple(sorted({"spectral" if name == "diffusion" else name for name in names}))
