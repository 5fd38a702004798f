import numpy as np
import pytest
from sklearn.neighbors import NearestNeighbors

from eigenmap_training.metrics.fit_quality import fit_quality


@pytest.mark.parametrize("width", [2, 30])
def test_a_scaled_rotation_keeps_everything_and_a_shuffle_nothing(width):
    rng = np.random.default_rng(0)
    points, test = rng.normal(size=(600, width)), np.arange(0, 600, 6)
    neighbors = NearestNeighbors(n_neighbors=15).fit(points).kneighbors(return_distance=False)
    Y = 1e20 * points @ np.linalg.qr(rng.normal(size=(width, width)))[0]
    quality = fit_quality(points, neighbors, Y, test, Y[test], rng, [])
    assert quality == pytest.approx({"neighbours_kept": 1, "distance_rank": 1})

    Y, notes = rng.permutation(Y), []
    assert fit_quality(points, neighbors, Y, test, Y[test], rng, notes)["neighbours_kept"] < 0.06
    assert "the map is poor" in notes[0]
