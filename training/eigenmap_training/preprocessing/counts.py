"""`scale="counts"`: from raw counts of genes to weighted principal components."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.decomposition import PCA
from sklearn.utils.sparsefuncs import mean_variance_axis

from eigenmap.encoders import MIN_DEPTH, CountsEncoder, correct_shrinkage, log_normalize
from eigenmap.errors import InputError
from eigenmap.rows import Matrix

_N_GENES = 2000
_MAX_COMPONENTS = 50
# The variance that is usual for a gene's mean is interpolated between this many bins of genes.
_N_BINS = 20
# A gene's variance means little if it is detected in fewer cells than this, or than this share.
_MIN_CELLS, _MIN_CELL_SHARE = 10, 0.05
# Added to each gene's standard deviation, in median deviations. With 0, genes would have unit
# variance, which amplifies the sampling noise of rare ones and the effect of sequencing depth.
_SCALE_OFFSET = 3.0
# This many components are kept even if they are noise, with at least this share of their variance.
_MIN_COMPONENTS, _MIN_SIGNAL = 5, 0.01
# Raw counts of genes are many columns of whole numbers, whose largest is far above their median.
# Pixels and ratings are not.
_MIN_COUNT_COLUMNS = 100
_MIN_COUNT_SKEW = 8


def fit_counts(counts: Matrix, notes: list[str]) -> CountsEncoder:
    """Estimate the encoder from dense or sparse cells without missing values."""
    counts = sp.csr_array(counts)
    counts.eliminate_zeros()
    if not _are_whole(counts.data):
        notes.append(
            'scale="counts" expects raw counts, and these are not whole numbers. If they are '
            "logarithms already, pass the raw counts instead, as for every later query."
        )
    totals = counts.sum(axis=1)
    depth = np.float32(np.median(totals[totals > 0]) if counts.nnz else 1)
    expression = log_normalize(counts, np.maximum(totals, MIN_DEPTH) / depth)
    genes = _variable_genes(expression)
    expression = correct_shrinkage(expression[:, genes])
    mean, variance = mean_variance_axis(expression, axis=0)
    std = np.sqrt(variance)
    gain = 1 / (std + _SCALE_OFFSET * np.median(std))
    axes = _weighted_axes(expression @ sp.diags_array(gain))
    components = (gain[:, None] * axes).astype(np.float32)
    return CountsEncoder(np.asarray(depth), genes, components, mean @ components)


def look_like_counts(rows: Matrix) -> bool:
    values = rows.data if sp.issparse(rows) else rows
    values = values[np.isfinite(values) & (values != 0)]
    if rows.shape[1] < _MIN_COUNT_COLUMNS or not values.size or values.min() < 0:
        return False
    return _are_whole(values) and bool(values.max() >= _MIN_COUNT_SKEW * np.median(values))


def _are_whole(values: NDArray[np.floating]) -> bool:
    return bool((values == np.round(values)).all())


def _variable_genes(expression: sp.csr_array) -> NDArray[np.int64]:
    """The genes whose variance most exceeds that of genes of similar mean (Lun et al., 2016)."""
    n, width = expression.shape
    mean, variance = mean_variance_axis(expression, axis=0)
    detections = np.bincount(expression.indices, minlength=width)
    is_usable = (detections >= min(_MIN_CELLS, _MIN_CELL_SHARE * n)) & (variance > 1e-10)
    genes = np.flatnonzero(is_usable)
    if len(genes) < 3:
        raise InputError(
            f'scale="counts" needs at least 3 genes whose share varies between cells, and the '
            f"table has {len(genes)}."
        )
    if len(genes) <= _N_GENES:
        return genes
    mean, variance = mean[genes], variance[genes]
    bins = np.array_split(np.argsort(mean), _N_BINS)
    means, ratios = ([np.median(x[each]) for each in bins] for x in (mean, variance / mean))
    excess = variance - mean * np.interp(mean, means, ratios)
    return np.sort(genes[np.argsort(-excess, kind="stable")[:_N_GENES]])


def _weighted_axes(scaled: sp.csr_array) -> NDArray[np.floating]:
    """The principal axes, each shrunk so that its variance is that above the noise.

    The noise is the first component's variance once each gene is shuffled among the cells, as in
    Horn's parallel analysis. Weaker components are dropped: they fit the training cells alone, so
    new cells would seem nearer to those than they are to each other, and none would be novel.
    """
    pca = PCA(min(_MAX_COMPONENTS, min(scaled.shape) - 1), random_state=0).fit(scaled)
    shuffled, rng = scaled.tocsc(), np.random.default_rng(0)
    n = scaled.shape[0]
    cells = [rng.choice(n, size, replace=False) for size in np.diff(shuffled.indptr)]
    shuffled = sp.csc_array((shuffled.data, np.concatenate(cells), shuffled.indptr), scaled.shape)
    noise = PCA(1, random_state=0).fit(shuffled).explained_variance_[0]
    signal = 1 - noise / pca.explained_variance_.clip(1e-30)
    count = max(_MIN_COMPONENTS, np.count_nonzero(signal > _MIN_SIGNAL))
    return pca.components_[:count].T * np.sqrt(signal[:count].clip(_MIN_SIGNAL))
