"""baseline.npz: what the monitor and the explanations need to know of the training rows."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eigenmap.baseline.projection import FINE_SKETCH_WIDTH, PrincipalComponents, count_sketch
from eigenmap.baseline.series import SeriesModel
from eigenmap.neighbors import ExactNeighbors, duplicate_rank
from eigenmap.npz import read_npz, write_npz
from eigenmap.rows import Matrix
from eigenmap.scaling import Scaler, row_norms

MAX_SERIES_ROWS = 50_000
"""How many consecutive training rows a series is learned from: five weeks of minutes."""

SPACING_NEIGHBOR = 3
"""The spacing of a row among others is its distance to the third nearest of them."""

# The PCA leaves out every fifth row, to measure how much it overfits the others.
_HELD_OUT = slice(None, None, 5)
# That is measured for this many components together, since each alone would be noisy.
_COMPONENTS_PER_BAND = 8
_SPACING_ROWS, _SPACING_QUANTILE = 1000, 0.9
# More joins related new topics into one group; less splits single ones.
_SEPARATION_QUANTILE = 0.08
# In units of the spacing. With many distinct clusters, that quantile is a distance between two.
_MAX_SEPARATION = 1.5
_CELLS_PER_BLOCK = 2**23


@dataclass(frozen=True)
class Baseline:
    """A bounded summary of the training rows.

    Attributes
    ----------
    projection : PrincipalComponents
        Maps scaled rows to the space of `points`.
    points : ndarray of shape (n, at most 64)
        Row i is row i of the model's reference sample.
    residuals : ndarray of shape (n,)
        The squared length of the part of each point that the projection leaves out.
    shrinkage : ndarray of shape (at most 64,)
        Each component's spread in new rows, over that in the rows that the PCA was fitted on.
    spacing : float
        Nine in ten training rows have a smaller spacing than this, among 1,000 of them.
    separation : float
        A low quantile of the distance between two of those rows. New rows that are farther
        apart may be different groups.
    series : SeriesModel or None
    series_regions : ndarray of shape (m,) or None
        The regions of consecutive training rows of a series.
    """

    projection: PrincipalComponents
    points: NDArray[np.float32]
    residuals: NDArray[np.float32]
    shrinkage: NDArray[np.float32]
    spacing: float
    separation: float
    series: SeriesModel | None = None
    series_regions: NDArray[np.integer] | None = None

    @classmethod
    def fit(
        cls,
        sample_rows: Matrix,
        scaler: Scaler,
        series_rows: Matrix | None = None,
        series_regions: NDArray[np.integer] | None = None,
    ) -> Self:
        """Summarise training rows, which are given in the user's units.

        `sample_rows` are those of the reference sample, in its order. For a series, `series_rows`
        are up to `MAX_SERIES_ROWS` consecutive rows and `series_regions` their regions.
        """
        scaled = scaler.transform(sample_rows)
        projection = PrincipalComponents.fit(scaled[_is_fitted(scaled.shape[0])])
        points = projection.transform(scaled)
        shrinkage = np.ones(points.shape[1], np.float32)
        if projection.components is not None:
            points, shrinkage = _decode(*_encode(points)), _shrinkage(points)
        series = None
        if series_rows is not None:
            step = max(1, _CELLS_PER_BLOCK // series_rows.shape[1])
            blocks = (series_rows[i : i + step] for i in range(0, series_rows.shape[0], step))
            sketches = [count_sketch(scaler.transform(block)) for block in blocks]
            series = SeriesModel.fit(np.concatenate(sketches))
        residuals, scales = projection.residual(scaled), _distance_scales(scaled)
        return cls(projection, points, residuals, shrinkage, *scales, series, series_regions)

    def points_as_if_new(self) -> NDArray[np.float32]:
        """`points`, shrunk as those of new rows are (Lee, Zou and Wright, 2010).

        A PCA spreads its own rows more than new ones, which a two-sample test would notice.
        """
        return np.where(_is_fitted(len(self.points))[:, None], self.shrinkage, 1) * self.points

    def to_npz(self) -> bytes:
        arrays: dict[str, Any] = {
            "mean": self.projection.mean,
            "points": self.points,
            "points_unit": np.float32(1),
            "residuals": self.residuals,
            "shrinkage": self.shrinkage,
            "spacing": self.spacing,
            "separation": self.separation,
        }
        if self.projection.components is not None:
            arrays["components"] = self.projection.components.astype(np.float16)
            arrays["points"], arrays["points_unit"] = _encode(self.points)
        if self.series is not None:
            arrays |= {f"series_{name}": value for name, value in vars(self.series).items()}
        if self.series_regions is not None:
            arrays["series_regions"] = self.series_regions.astype(np.uint16)
        return write_npz(arrays)

    @classmethod
    def from_npz(cls, content: bytes) -> Self:
        arrays, series = read_npz(content), None
        components = arrays["components"].astype(np.float32) if "components" in arrays else None
        if "series_limits" in arrays:
            series = SeriesModel(*(arrays[f"series_{f.name}"] for f in fields(SeriesModel)))
        return cls(
            projection=PrincipalComponents(arrays["mean"], components),
            points=_decode(arrays["points"], arrays["points_unit"]),
            residuals=arrays["residuals"],
            shrinkage=arrays["shrinkage"],
            spacing=float(arrays["spacing"]),
            separation=float(arrays["separation"]),
            series=series,
            series_regions=arrays.get("series_regions"),
        )


def _is_fitted(n_rows: int) -> NDArray[np.bool_]:
    fitted = np.ones(n_rows, bool)
    fitted[_HELD_OUT] = n_rows < 2
    return fitted


def _shrinkage(points: NDArray[np.float32]) -> NDArray[np.float32]:
    fitted, factors = _is_fitted(len(points)), np.ones(points.shape[1], np.float32)
    for start in range(0, points.shape[1], _COMPONENTS_PER_BAND):
        band = slice(start, start + _COMPONENTS_PER_BAND)
        lengths = row_norms(points[:, band])
        # Clipped, because a few extreme rows would decide the means.
        lengths = lengths.clip(0, np.quantile(lengths, 0.99))
        if (own := lengths[fitted].mean()) > 0:
            held_out = lengths[_HELD_OUT]
            # Half a standard error is added: shrinking by chance costs the group test power.
            error = held_out.std() / np.sqrt(len(held_out))
            factors[band] = min((held_out.mean() + error / 2) / own, 1)
    return factors


def _distance_scales(scaled: Matrix) -> tuple[float, float]:
    """A baseline's `spacing` and `separation`."""
    chosen = np.random.default_rng(0).permutation(scaled.shape[0])[:_SPACING_ROWS]
    sketches = count_sketch(scaled[chosen], FINE_SKETCH_WIDTH)
    sketches = sketches[duplicate_rank(sketches) == 0]
    if len(sketches) <= SPACING_NEIGHBOR:
        return 0.0, 0.0
    distances = np.vstack([block for _, block in ExactNeighbors(sketches).distance_blocks()])
    distances.sort(axis=1)
    spacing = np.quantile(distances[:, SPACING_NEIGHBOR - 1], _SPACING_QUANTILE)
    separation = np.quantile(distances[::4, :-1], _SEPARATION_QUANTILE)
    return float(spacing), float(np.clip(separation, spacing, _MAX_SEPARATION * spacing))


def _encode(points: NDArray[np.float32]) -> tuple[NDArray[np.float16], np.float32]:
    """float16 values, and a power of two that brings any data into their range."""
    unit = np.float32(2.0 ** (np.frexp(np.abs(points).max())[1] - 15))
    return (points / unit).astype(np.float16), unit


def _decode(values: NDArray[np.floating], unit: Any) -> NDArray[np.float32]:
    return values.astype(np.float32) * np.float32(unit)
