"""`target_weight`, on classes that overlap."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from eigenmap import InputError, load
from eigenmap_training import NUMAP

y = np.arange(450) % 3
X = np.random.default_rng(0).normal(size=(450, 10)) + 2 * np.eye(10)[y]


def separation(Y, rows=slice(None)):
    return cross_val_score(KNeighborsClassifier(5), Y[rows], y[rows]).mean()


def test_a_weight_of_zero_ignores_the_labels():
    assert_array_equal(NUMAP(max_iter=5).fit_transform(X, y), NUMAP(max_iter=5).fit_transform(X))


def test_more_weight_separates_the_classes_more():
    scores = [
        separation(NUMAP(target_weight=weight, max_iter=80).fit_transform(X, y))
        for weight in (0, 0.1, 0.5)
    ]
    assert scores[0] < scores[1] < scores[2]
    assert scores[2] > 0.98


@pytest.mark.parametrize("blank", [-1, None])
def test_unlabelled_rows_join_their_neighbors_and_form_no_class(blank):
    is_blank = np.arange(450) >= 300
    Y = NUMAP(target_weight=0.5, max_iter=80).fit_transform(X, np.where(is_blank, blank, y))
    assert KNeighborsClassifier(5).fit(Y[:300], y[:300]).score(Y[300:], y[300:]) > 0.7


def test_a_saved_model_places_new_rows_in_the_class_of_most_of_their_neighbors(tmp_path):
    numap = NUMAP(target_weight=0.5, max_iter=80).fit(X[:390], y[:390])
    Y = load(numap.save(tmp_path)).embed(X[390:])["map"]
    on_map = KNeighborsClassifier(5).fit(numap.embedding_, y[:390]).predict(Y)
    by_vote = KNeighborsClassifier(45, weights="distance").fit(X[:390], y[:390]).predict(X[390:])
    assert np.mean(on_map == by_vote) > 0.9


def test_the_parametric_layout_refuses_supervision():
    with pytest.raises(InputError, match="refine=True"):
        NUMAP(refine=False, target_weight=0.5).fit(X, y)


@pytest.mark.parametrize(
    ("labels", "message"), [(None, "needs labels"), (X[:, 0], "in bins"), (y * 0, "two or more")]
)
def test_labels_that_are_not_classes_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        NUMAP(target_weight=0.5).fit(X, labels)
