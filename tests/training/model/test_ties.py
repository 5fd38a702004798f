"""Tables on which rounding could decide an output. Saving compares ONNX Runtime with torch."""

import numpy as np
import pytest
from sklearn.manifold import trustworthiness

import eigenmap
from eigenmap_training import NUMAP, GrEASE

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")

DISCRETE = {
    "yes or no": np.random.default_rng(0).integers(2, size=(100, 3)),
    "weekdays": np.eye(7)[np.arange(700) % 7],
}


@pytest.mark.parametrize("table", DISCRETE)
@pytest.mark.parametrize("method", [NUMAP, GrEASE])
def test_a_table_of_few_distinct_rows_saves_and_equal_rows_share_a_point(method, table, tmp_path):
    rows = DISCRETE[table]
    model = eigenmap.load(method().fit(rows).save(tmp_path))
    found = model.embed(rows)
    points = found.get("map", found["spectral"])
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    assert np.abs(points - points[first][kind]).max() < 1e-4 * np.ptp(points)
    assert len(np.unique(points[first].round(2), axis=0)) == len(first)
    assert not found["novel"].any()


@pytest.mark.parametrize("n_categories", [7, 30, 200])
def test_rows_that_are_equally_far_from_many_landmarks_get_one_answer(n_categories, tmp_path):
    rng, one_hot = np.random.default_rng(0), np.eye(n_categories, dtype=np.float32)
    numap = NUMAP(max_iter=30).fit(one_hot[np.arange(600) % n_categories])
    pairs = one_hot[rng.integers(n_categories, size=(40, 2))]
    ties = np.r_[pairs.sum(1), pairs.mean(1), np.zeros((1, n_categories))]
    found = eigenmap.load(numap.save(tmp_path)).embed(ties)["map"]
    assert np.abs(found - numap.transform(ties)).max() < 1e-3 * np.ptp(numap.embedding_)


def test_digits_stacked_five_times_save(digits, tmp_path):
    rows = np.tile(digits[0][:400], (5, 1)) + 1e-5 * np.random.default_rng(0).normal(
        size=(2000, 64)
    )
    points = eigenmap.load(NUMAP(max_iter=50).fit(rows).save(tmp_path)).embed(rows)["map"]
    assert np.ptp(points.reshape(5, 400, 2), axis=0).max() < 1e-3 * np.ptp(points)


@pytest.mark.parametrize("gap", [300, 10_000])
def test_far_apart_blobs_save_and_each_keeps_its_structure(gap, tmp_path):
    blobs = np.random.default_rng(0).normal(size=(2, 400, 3))
    train, new = (each + np.array([0, gap])[:, None, None] for each in np.split(blobs, [300], 1))
    model = eigenmap.load(NUMAP(max_iter=200).fit(train.reshape(-1, 3)).save(tmp_path))
    for rows in new:
        found = model.embed(rows)
        assert trustworthiness(rows, found["map"]) > 0.85
        assert found["novel"].mean() < 0.06
        assert len(set(found["cluster"])) == 1
