import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from eigenmap_training import GrEASE
from eigenmap_training.preprocessing.mixed_units import has_mixed_units


@pytest.mark.parametrize("load", [datasets.load_wine, datasets.load_breast_cancer])
def test_measurements_of_different_things_are_mixed_until_standardised(load):
    rows = load().data
    assert has_mixed_units(rows)
    assert not has_mixed_units(scale(rows))


def test_lengths_pixels_components_and_embeddings_are_not(digits):
    pixels = digits[0]
    vectors = np.random.default_rng(0).normal(size=(500, 384))
    vectors[:, 7] *= 8  # Language models have a few dimensions of high variance.
    assert not has_mixed_units(datasets.load_iris().data)
    assert not has_mixed_units(pixels)
    assert not has_mixed_units(PCA(30).fit(pixels[:900]).transform(pixels[900:]))
    assert not has_mixed_units(vectors)


def test_one_column_in_other_units_makes_a_wide_table_mixed():
    rows = np.random.default_rng(0).normal(size=(500, 100))
    rows[:, 50] *= 1000
    assert has_mixed_units(rows)


def test_missing_values_and_constant_columns_are_ignored():
    wine, iris = datasets.load_wine().data, datasets.load_iris().data
    for rows, mixed in [(wine, True), (iris, False)]:
        rows = np.column_stack([rows, np.full(len(rows), 1e6), np.full(len(rows), np.nan)])
        rows[3, 0], rows[4, 1] = np.nan, np.inf
        assert has_mixed_units(rows) == mixed


@pytest.mark.parametrize("rows", [np.empty((0, 3)), np.ones((1, 3)), np.arange(9.0)[:, None]])
def test_too_little_to_compare_is_not_mixed(rows):
    assert not has_mixed_units(rows)


def test_a_sparse_matrix_is_never_centred():
    rows, grease = datasets.load_wine().data, GrEASE(scale="auto", max_iter=1)
    assert grease.fit(rows).scale_ == "standard"
    assert grease.fit(sp.csr_array(rows)).scale_ == "none"
