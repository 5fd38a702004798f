import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_moons
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap_training import GrEASE

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


def test_two_labels_spread_along_two_moons(tmp_path):
    (rows, moon), (new, true) = (make_moons(600, noise=0.05, random_state=s) for s in (0, 1))
    names, tips = np.array(["upper", "=lower"]), [rows[:, 0].argmin(), rows[:, 0].argmax()]
    labels = np.full(600, "", object)
    labels[tips] = names[moon[tips]]
    grease = GrEASE(1, n_neighbors=10, classify=True).fit(rows, labels)
    served = eigenmap.load(grease.save(tmp_path)).embed(new)["label"]
    assert np.mean(served == names[true]) > 0.99
    assert (served == grease.predict(new)).all()
    assert KNeighborsClassifier(1).fit(rows[tips], moon[tips]).score(new, true) < 0.85


def test_minus_one_is_unlabelled_and_predictions_keep_their_type(digits):
    rows, labels = digits
    grease = GrEASE(20, classify=True, max_iter=100).fit(
        rows, np.where(np.arange(1797) < 100, labels, -1)
    )
    assert grease.classes_.tolist() == list(range(10))
    assert np.mean(grease.predict(rows) == labels) > 0.85


@pytest.mark.parametrize(
    ("labels", "message"), [(None, "needs labels"), (["a", ""] * 50, "have 1")]
)
def test_labels_that_make_no_classes_are_refused(digits, labels, message):
    with pytest.raises(eigenmap.InputError, match=message):
        GrEASE(classify=True).fit(digits[0][:100], labels)
    assert not hasattr(GrEASE(), "predict")


@pytest.mark.parametrize("dtype", ["float64", "Int64"])
def test_numbers_with_blanks_are_predicted_as_numbers(digits, dtype):
    rows, labels = digits[0][:400], pd.Series(digits[1][:400], dtype=dtype)
    grease = GrEASE(20, classify=True, max_iter=50).fit(rows, labels.where(labels.index < 100))
    assert np.mean(grease.predict(rows) == labels) > 0.85
