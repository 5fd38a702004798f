import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap_training import METHODS, NUMAP, GrEASE, Isomap
from tests.graphs import strip

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


def moved(old, new):
    return np.median(np.linalg.norm(new - old, axis=1)) / np.ptp(old, axis=0).max()


def test_known_rows_stay_and_a_new_class_gets_its_own_region(digits, tmp_path):
    rows, labels = digits[0][:1400], digits[1][:1400]
    known = rows[labels != 8]
    old = NUMAP().fit(known)
    new = NUMAP(align_to=old.save(tmp_path), random_state=1).fit(rows)
    assert moved(old.embedding_, new.transform(known)) < 0.01
    assert new.quality_["map_moved"] == pytest.approx(
        moved(old.embedding_, new.transform(known)), abs=0.005
    )
    aligned, afresh = (
        KNeighborsClassifier().fit(Y, labels).score(Y[labels == 8], labels[labels == 8])
        for Y in (new.embedding_, NUMAP().fit_transform(rows))
    )
    assert aligned > max(0.9, afresh - 0.04)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_an_old_map_of_the_opposite_orientation(method, tmp_path):
    def lopsided(seed, flip):
        rows = strip(400, seed)
        rows[:, 0] = abs(7 * flip - 7 * (rows[:, 0] / 7) ** 1.5)
        return pd.DataFrame(rows, columns=["along", "across"])

    old = eigenmap.load(METHODS[method](max_iter=60).fit(lopsided(0, 0)).save(tmp_path / "old"))
    rows = lopsided(1, 1)[["across", "along"]]

    def agreement(**settings):
        new = METHODS[method](max_iter=60, **settings).fit(rows)
        found, before = eigenmap.load(new.save(tmp_path / "new")).embed(rows), old.embed(rows)
        names = {"map", "spectral"} & set(found)
        return min(np.corrcoef(found[name][:, 0], before[name][:, 0])[0, 1] for name in names)

    assert agreement() < 0 < 0.7 < agreement(align_to=old.folder)


def test_isomap_keeps_the_rows_units_when_aligned(tmp_path):
    old = NUMAP(max_iter=30).fit(strip(400)).save(tmp_path)
    Y = Isomap(align_to=old, max_iter=10).fit_transform(strip(400, 1))
    assert pdist(Y).mean() == pytest.approx(pdist(strip(400, 1)).mean(), rel=0.05)


@pytest.mark.parametrize(
    ("estimator", "rows", "message"),
    [
        (NUMAP(), np.eye(30), "30 columns, the old model 64"),
        (NUMAP(3), np.eye(64), "no map of 3 columns"),
        (GrEASE(), np.eye(64) * 1000, "almost all of the rows novel"),
    ],
)
def test_a_model_that_cannot_be_aligned_to_is_refused(estimator, rows, message, example_folder):
    with pytest.raises(eigenmap.InputError, match=message):
        estimator.set_params(align_to=example_folder).fit(rows)
