"""Every metric against SciPy's definition, for dense and sparse rows."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from eigenmap.metric import METRICS
from eigenmap.neighbors import ExactNeighbors, paired_distances
from eigenmap.scaling import to_points

ROWS = np.random.default_rng(0).poisson(0.8, (60, 30)).astype(float)


def true_distances(first, second, metric):
    if metric == "hellinger":
        roots = (np.sqrt(rows / rows.sum(1, keepdims=True)) for rows in (first, second))
        return cdist(*roots) / np.sqrt(2)
    if metric == "jaccard":
        return cdist(first != 0, second != 0, metric)
    return cdist(first, second, "cityblock" if metric == "manhattan" else metric)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("metric", METRICS)
def test_a_search_measures_the_true_distance(metric, form):
    found = ExactNeighbors(form(ROWS[:40]), metric).distances(form(ROWS[40:]))
    assert_allclose(found, true_distances(ROWS[40:], ROWS[:40], metric), atol=1e-9)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("metric", sorted(METRICS.keys() - {"hamming"}))
def test_points_give_the_true_distance_of_their_rows(metric, form):
    points = to_points(form(ROWS), METRICS[metric])
    found = paired_distances(points[:30], points[30:], METRICS[metric])
    assert_allclose(found, true_distances(ROWS[:30], ROWS[30:], metric).diagonal())


def test_a_constant_row_has_no_direction_under_correlation():
    assert not to_points(np.full((1, 7), 0.1, np.float32), METRICS["correlation"]).any()
