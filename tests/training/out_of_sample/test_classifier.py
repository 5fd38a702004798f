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


def with_rare_class(distance):
    """Three large classes, four rows of a rare one at `distance` from the first, and new rows."""
    rng = np.random.default_rng(0)
    centers = np.r_[15 * np.eye(6)[:3], [15 * np.eye(6)[0] + distance * np.eye(6)[5]]]
    classes, new = np.repeat(range(4), [200, 200, 200, 4]), np.repeat(range(4), 50)
    names = np.array(["a", "b", "c", "rare"])
    return [(centers[c] + rng.normal(size=(len(c), 6)), names[c]) for c in (classes, new)]


def test_a_class_of_four_rows_is_predicted_where_it_is_well_apart(tmp_path):
    train, (new, true) = with_rare_class(12)
    grease = GrEASE(3, classify=True, max_iter=100).fit(*train)
    served = eigenmap.load(grease.save(tmp_path)).embed(new)["label"]
    assert np.mean(served[true == "rare"] == "rare") > 0.9
    assert (served == true)[true != "rare"].all()
    assert not any("rarely be predicted" in note for note in grease.notes_)


def test_a_class_of_four_rows_inside_another_gets_a_note():
    train, (new, true) = with_rare_class(0)
    grease = GrEASE(3, classify=True, max_iter=100).fit(*train)
    assert any("'rare' will rarely be predicted" in note for note in grease.notes_)
    assert (grease.predict(new) == true)[true != "rare"].all()
