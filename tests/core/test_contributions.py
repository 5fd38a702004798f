import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression

from eigenmap.contributions import GaussianModel


def correlated(n, width, rank, noise, seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, width))
    return ((rows + noise * rng.normal(size=(n, width))) * rng.uniform(1, 9, width)).astype("f4")


def test_the_expected_value_is_the_regression_on_the_other_columns():
    train, rows = np.split(correlated(2005, 6, 3, 1.0), [2000])
    expected = rows - GaussianModel.fit(train).deviations(rows)[0]
    for column in range(6):
        regression = LinearRegression().fit(np.delete(train, column, 1), train[:, column])
        predicted = regression.predict(np.delete(rows, column, 1))
        assert_allclose(expected[:, column], predicted, atol=0.02 * train[:, column].std())


@pytest.mark.parametrize("width", [400, 1500])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_wide_rows_get_the_contributions_of_probabilistic_pca(width, form):
    train, rows = np.split(correlated(403, width, 5, 1.0), [400])
    model = GaussianModel.fit(form(train))
    mean, std = train.mean(0), train.std(0)
    precision = PCA(5).fit((train - mean) / std).get_precision()
    contributions = ((rows - mean) / std @ precision) ** 2 / precision.diagonal()
    assert np.corrcoef(model.deviations(rows)[1].ravel(), contributions.ravel())[0, 1] > 0.8


def test_a_column_that_was_constant_is_blamed_when_it_changes():
    train = np.column_stack([correlated(200, 4, 4, 1.0), np.full(200, 0.1, "f4")])
    model, row = GaussianModel.fit(train), train[:1].copy()
    assert model.deviations(row)[1][0, 4] < 1e-6
    row[0, 4] = train.std()
    assert model.deviations(row)[1].argmax() == 4


@pytest.mark.parametrize(("n_rows", "n_imputed"), [(2000, 2), (8, 3)])
def test_imputed_values_are_expected_at_their_conditional_mean(n_rows, n_imputed):
    train, rows = np.split(correlated(n_rows + 1, 6, 3, 1.0), [n_rows])
    model, imputed = GaussianModel.fit(train), np.arange(6) < n_imputed
    covariance = (model.axes * (model.variances - model.noise)) @ model.axes.T
    covariance += model.noise * np.eye(6)
    z = ((rows[0] - model.mean) / model.std)[~imputed]
    mean = covariance[imputed][:, ~imputed] @ np.linalg.solve(covariance[~imputed][:, ~imputed], z)
    expected = (rows - model.deviations(rows, imputed[None])[0] - model.mean) / model.std
    assert_allclose(expected[0, imputed], mean, atol=1e-3)
