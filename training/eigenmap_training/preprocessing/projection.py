"""The model's first stage: scale a row, and project it on the principal axes."""

import numpy as np
import scipy.sparse as sp
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from eigenmap.errors import InputError
from eigenmap.rows import Matrix
from eigenmap.scaling import Scaler, row_norms
from eigenmap_training.preprocessing.encoders import CategoryModule, CountsModule
from eigenmap_training.preprocessing.pca import principal_axes
from eigenmap_training.preprocessing.scaling import ScalingConfig, fit_scaler
from eigenmap_training.preprocessing.table import TrainingTable
from eigenmap_training.runtime.devices import to_numpy, to_tensor
from eigenmap_training.runtime.sampling import subsample

# More components keep more neighbours of wide rows, and make every landmark search slower. A model
# takes more than `N_COMPONENTS` as long as its landmarks hold at most `_LANDMARK_SIZE` numbers.
N_COMPONENTS, _MAX_COMPONENTS = 64, 96
_LANDMARK_SIZE = 20_000 * N_COMPONENTS
# Up to this many distinct rows, or twice as many wide ones, every row is a landmark. Beyond that,
# k-means centres are.
MAX_ROW_LANDMARKS = 10_000
# Weak components average out in k-means centres, so such a model drops the last components, up to
# this share of the variance. That makes placing a row up to a quarter faster.
_DROPPED_VARIANCE = 0.1
_MIN_COMPONENTS = 40
# Coordinates are clipped here, so that their squares stay finite in float32.
_MAX_COORDINATE = 1e12
# The share of a squared norm that float32 rounding can leave as a spurious residual.
_ROUNDING = 4e-6
# The scaler and the axes are estimated from a sample within these bounds.
_SAMPLE_ROWS = 20_000
_SAMPLE_CELLS = 2**23
# Where a row's 9th neighbour is nearer than this share of its norm, float32 products would move it
# on the map by more than an export may differ. float64 products take twice as long.
_MIN_RELATIVE_SPACING = 0.005
_PROBE_RANK = 9
_PROBE_ROWS = 100


class Projection(nn.Module):
    """Maps rows (n, n_features) to centred PCA coordinates and their squared residual.

    The coordinates have shape (n, n_components). The residual, of shape (n, 1), is the squared
    distance from the scaled row to the span of the axes, or None if the axes span everything.
    Products are taken in `dtype`, and the results are float32.
    """

    fill: Tensor | None
    shift: Tensor | None
    gain: Tensor | None
    axes: Tensor
    offset: Tensor

    def __init__(self, scaler: Scaler, axes: Tensor, center: Tensor, dtype: torch.dtype) -> None:
        super().__init__()
        self.scaler, self._dtype = scaler, dtype
        # These names are part of the model format: `Scaler.from_graph` reads the tensors back.
        for name in ("fill", "shift", "gain"):
            values = getattr(scaler, name)
            self.register_buffer(name, None if values is None else to_tensor(values, axes.device))
        counts, categories = scaler.counts, scaler.categories
        self.counts = CountsModule(counts, axes.device) if counts else None
        self.categories = CategoryModule(categories, axes.device) if categories else None
        self.register_buffer("axes", axes.contiguous())
        self.register_buffer("offset", -center)
        self.has_residual = scaler.metric.normalizes or axes.shape[0] > axes.shape[1]

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor | None]:
        rows = self._unnormalized_points(rows).to(self._dtype)
        products = rows @ self.axes.to(self._dtype)
        if not self.has_residual:
            return self._decompose(products, None)
        # ONNX Runtime sums products several times faster than it takes a norm.
        squared_norm = (rows * rows).sum(1, keepdim=True)
        if self.scaler.metric.normalizes:
            # A row of zeros has no direction. It gets a residual of 1, which makes it novel.
            return self._decompose(products / squared_norm.sqrt().clamp(min=1e-18), 1.0)
        return self._decompose(products, squared_norm)

    def project(self, points: Matrix) -> tuple[Tensor, Tensor]:
        """`forward` for dense or sparse points that are already scaled, with 0 for no residual."""
        if self._dtype == torch.float64:
            points = points.astype(np.float64)
        normalizes = self.scaler.metric.normalizes
        squared_norm: Tensor | float | None = 1.0 if normalizes else None
        if self.has_residual and not normalizes:
            squared_norm = torch.from_numpy(row_norms(points)[:, None] ** 2).to(self.axes.device)
        pca, residual = self._decompose(_products(points, self.axes), squared_norm)
        return pca, torch.zeros_like(pca[:, :1]) if residual is None else residual

    def _unnormalized_points(self, rows: Tensor) -> Tensor:
        """`Scaler.transform` but for its last step, which is cheaper after the projection."""
        if self.fill is not None:
            missing = rows.isnan()
            for code in self.scaler.missing_codes:
                missing = missing | (rows == code)
            rows = torch.where(missing, self.fill, rows)
        if self.shift is not None:
            rows = rows - self.shift
        if self.gain is not None:
            rows = rows * self.gain
        for encoder in (self.counts, self.categories):
            rows = rows if encoder is None else encoder(rows)
        metric = self.scaler.metric
        if metric.values is not None:
            rows = rows.relu().sqrt() if metric.values == "sqrt" else (rows != 0).float()
        if metric.centers:
            rows = rows - rows[:, :1]
            rows = rows - rows.mean(1, keepdim=True)
        return rows

    def _decompose(
        self, products: Tensor, squared_norm: Tensor | float | None
    ) -> tuple[Tensor, Tensor | None]:
        products = products.clamp(-_MAX_COORDINATE, _MAX_COORDINATE)
        if squared_norm is None:
            return (products + self.offset).float(), None
        residual = squared_norm * (1 - _ROUNDING) - (products * products).sum(1, keepdim=True)
        return (products + self.offset).float(), residual.clamp(0, _MAX_COORDINATE**2).float()


def fit_projection(
    table: TrainingTable,
    train: NDArray[np.intp],
    config: ScalingConfig,
    rng: np.random.Generator,
    device: torch.device,
    notes: list[str],
) -> Projection:
    """Fit the axes on the rows `train` alone, so that held-out rows have realistic residuals."""
    width, size = len(table.columns), _SAMPLE_ROWS
    if not table.stays_sparse:
        size = min(size, max(2000, _SAMPLE_CELLS // width))
    scaler = fit_scaler(table, subsample(table.usable, size, rng), config, notes)
    points = scaled_rows(table, subsample(train, size, rng), scaler)
    n_components = int(np.clip(_LANDMARK_SIZE // len(table.usable), N_COMPONENTS, _MAX_COMPONENTS))
    axes = principal_axes(points, n_components, rng, device)
    products = _products(points, axes)
    is_large = len(train) > max_row_landmarks(len(axes)) and len(axes) > N_COMPONENTS
    kept = _count_strong_components(products) if is_large else n_components
    return Projection(scaler, axes[:, :kept], products[:, :kept].mean(0), _dtype(products))


def max_row_landmarks(n_features: int) -> int:
    """Wide rows are kept for longer, since k-means centres lose many of their neighbours."""
    return _LANDMARK_SIZE // N_COMPONENTS if n_features > N_COMPONENTS else MAX_ROW_LANDMARKS


def scaled_rows(table: TrainingTable, indices: NDArray[np.intp], scaler: Scaler) -> Matrix:
    """The points of some rows. Refuses an outlier beside which float32 could not resolve them."""
    points = scaler.transform(table.take(indices), copy=False)
    norms = row_norms(points)
    typical = np.quantile(norms[norms > 0], 0.75, method="lower") if norms.any() else 0
    if (is_far := ~(norms <= min(1e6 * float(typical), _MAX_COORDINATE))).any():
        row = int(indices[is_far.argmax()])
        raise InputError(
            f"row {row} lies about a million times farther out than most rows, or more: "
            "correct it, leave it out, or mark its value as missing with na= (--na).",
            row=row,
        )
    return points


def _products(points: Matrix, axes: Tensor) -> Tensor:
    """`points` @ `axes`, in the precision of the points."""
    if sp.issparse(points):
        return torch.from_numpy(points @ to_numpy(axes)).to(axes.device)
    dense = torch.from_numpy(np.require(points, requirements="W")).to(axes.device)
    return dense @ axes.to(dense.dtype)


def _dtype(products: Tensor) -> torch.dtype:
    """float64 if many rows are so close together, for their norm, that float32 would blur them."""
    probes = products[:: 1 + len(products) // _PROBE_ROWS]
    distances = torch.cdist(probes.double(), products.double())
    norms = probes.norm(dim=1, keepdim=True)
    # Equal rows need no resolving.
    is_close = (distances >= 1e-7 * norms) & (distances < _MIN_RELATIVE_SPACING * norms)
    is_blurred = is_close.count_nonzero(1) >= min(_PROBE_RANK, len(products))
    return torch.float64 if is_blurred.float().mean() > 0.02 else torch.float32


def _count_strong_components(products: Tensor) -> int:
    """The leading components that hold all but `_DROPPED_VARIANCE`, up to a multiple of 8."""
    cumulative = products.double().var(0).cumsum(0)
    count = 1 + int((cumulative < (1 - _DROPPED_VARIANCE) * cumulative[-1]).sum())
    return max(_MIN_COMPONENTS, count + -count % 8)
