import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.manifold import trustworthiness
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap_training import METHODS, NUMAP, FitNote

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")
every_method = pytest.mark.parametrize("method", METHODS)

ROWS = np.random.default_rng(0).normal(size=(120, 6)).astype(np.float32)
TABLES = {
    "constant columns": np.hstack([ROWS, np.full((120, 3), 7)]),
    "one column": ROWS[:, :1],
    "more columns than rows": ROWS.reshape(6, 120).repeat(3, axis=0) + np.eye(18, 120),
    "three rows": ROWS[:3],
    "two distinct rows": ROWS[:2].repeat(30, axis=0),
    "booleans": ROWS > 0,
    "forty components": ROWS.repeat(20, axis=0)[:800] * 1000 + np.resize(ROWS, (800, 6)),
    "one far row": np.vstack([ROWS, np.full(6, 1e5)]),
}


def quick(method, **settings):
    return METHODS[method](max_iter=10, **settings)


def saved(estimator, folder):
    return eigenmap.load(estimator.save(folder))


@every_method
@pytest.mark.parametrize("table", TABLES)
def test_an_odd_table_fits_and_saves(method, table, tmp_path):
    estimator = quick(method).fit(TABLES[table])
    assert np.isfinite(estimator.embedding_).all()
    assert np.ptp(estimator.embedding_, axis=0).max() > 0
    assert np.isfinite(saved(estimator, tmp_path).embed(TABLES[table])["novelty"]).all()


@every_method
def test_duplicates_share_a_point_and_do_not_disconnect_the_graph(method):
    estimator = quick(method).fit(np.vstack([ROWS, ROWS[:1].repeat(120, axis=0)]))
    assert estimator.fiedler_value_ > 0
    assert np.ptp(estimator.embedding_[120:], axis=0).max() <= 1e-4 * np.ptp(estimator.embedding_)


@every_method
def test_settings_shrink_to_five_rows_with_a_note(method):
    with pytest.warns(FitNote, match="too few rows for .* neighbours, so each has 4"):
        assert len(quick(method).fit(ROWS[:5]).eigenvalues_) == 4


@every_method
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[:2], "at least 3 rows"),
        (np.ones((50, 4)), "all the rows are identical"),
        (np.vstack([ROWS, np.full(6, 1e30)]), "row 120 lies"),
        (
            np.where(np.eye(120, 6, -7), np.nan, ROWS),
            "row 7, column 'x0'.*missing drop.*missing fill",
        ),
        (np.where(np.eye(120, 6, 2), np.inf, ROWS), "row 0, column 'x2' is infinite"),
    ],
)
def test_an_unusable_table_is_refused_with_the_cause(method, rows, message):
    with pytest.raises(eigenmap.InputError, match=message):
        quick(method).fit(rows)


@every_method
def test_a_row_of_zeros_under_cosine_is_finite_and_novel(method, tmp_path):
    estimator = quick(method, metric="cosine").fit(np.vstack([ROWS, np.zeros((2, 6))]))
    assert np.isfinite(estimator.embedding_).all()
    assert saved(estimator, tmp_path).embed(np.zeros((1, 6)))["novel"].all()


@every_method
def test_no_rows_give_an_empty_result(method):
    estimator = quick(method).fit(ROWS)
    assert estimator.transform(ROWS[:0]).shape == estimator.embedding_[:0].shape


@pytest.mark.parametrize("change", [1e-8, 1e8, "offset"])
def test_units_do_not_change_the_quality(change, digits, tmp_path):
    rows = digits[0][:400].astype(float)
    changed = rows + 1e6 if change == "offset" else rows * change
    Y = saved(NUMAP(max_iter=100).fit(changed), tmp_path).embed(changed)["map"]
    assert trustworthiness(rows, Y) > 0.985


def test_a_column_that_float32_cannot_hold_is_named():
    with pytest.warns(FitNote, match="cannot hold the detail of column 'x4'"):
        quick("numap").fit(ROWS + np.eye(6)[4] * 1e9)


@pytest.mark.parametrize(
    "form",
    [
        np.int8,
        np.float16,
        np.float64,
        np.asfortranarray,
        sp.csc_matrix,
        sp.coo_array,
        np.ndarray.tolist,
    ],
)
def test_every_form_gives_float32s_result_and_is_left_as_it_was(form):
    rows = np.round(ROWS * 8)
    rows.flags.writeable = False
    given = form(rows)
    found = quick("numap", scale="standard").fit_transform(given)
    assert_array_equal(found, quick("numap", scale="standard").fit_transform(rows))
    assert_array_equal(given.toarray() if sp.issparse(given) else given, np.round(ROWS * 8))


@every_method
def test_a_wide_sparse_matrix_is_never_made_dense(method, monkeypatch, tmp_path):
    rng, topic = np.random.default_rng(0), np.arange(600) % 3
    words = topic[:, None] * 10_000 + rng.integers(150, size=(600, 30))
    rows = sp.csr_array((np.ones(words.size), words.ravel(), np.arange(601) * 30), (600, 30_000))
    sizes, toarray = [], sp.csr_array.toarray
    monkeypatch.setattr(
        sp.csr_array, "toarray", lambda self: sizes.append(np.prod(self.shape)) or toarray(self)
    )
    estimator = METHODS[method](metric="cosine", max_iter=30).fit(rows)
    assert max(sizes) < 600 * 30_000 / 4
    assert (
        KNeighborsClassifier().fit(estimator.embedding_, topic).score(estimator.embedding_, topic)
        > 0.95
    )
    assert not saved(estimator, tmp_path).embed(rows[:50])["novel"].all()


def test_drop_leaves_rows_out_and_keeps_the_others_in_order():
    rows = np.where(np.eye(120, 6, -7), -200, ROWS)
    with pytest.warns(FitNote, match="6 of 120 rows have missing values, and were left out"):
        numap = quick("numap", missing="drop", na=[-200]).fit(rows)
    assert np.flatnonzero(np.isnan(numap.embedding_[:, 0])).tolist() == list(range(7, 13))
    assert_allclose(numap.embedding_[13:], numap.transform(rows[13:]), atol=1e-3)
    with pytest.raises(eigenmap.InputError, match=r"row 7, column 'x0' is missing .the code -200"):
        numap.transform(rows)


def test_a_model_fills_missing_values_as_its_fit_did(tmp_path):
    rows = np.where(np.eye(120, 6, -7), np.nan, ROWS)
    model = saved(quick("numap", missing="fill", na=[-200]).fit(rows), tmp_path)
    rest, median = ROWS[0, 1:].tolist(), np.nanmedian(rows[:, 0])
    found = model.embed([[median, *rest], [None, *rest], [-200, *rest]])["map"]
    assert_allclose(found, found[[0, 0, 0]], atol=1e-4)


def test_scale_auto_standardises_mixed_units_alone(digits):
    assert quick("numap", scale="auto").fit(digits[0][:100]).scale_ == "none"
    mixed = ROWS * [1, 1000, 0.01, 5, 1, 1]
    found = quick("numap", scale="auto").fit(mixed)
    assert found.scale_ == "standard"
    assert_allclose(found.eigenvalues_, quick("numap").fit(mixed / mixed.std(0)).eigenvalues_, 1e-4)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=arrays(
        np.float32,
        st.tuples(st.integers(1, 40), st.integers(1, 12)),
        elements=st.floats(width=32, allow_nan=False, allow_infinity=False) | st.integers(-3, 3),
    ),
    method=st.sampled_from(list(METHODS)),
    metric=st.sampled_from(["euclidean", "cosine"]),
    scale=st.sampled_from(["none", "standard", "auto"]),
    solver=st.sampled_from(["graph", "minibatch"]),
)
def test_any_finite_table_fits_or_is_refused(rows, method, metric, scale, solver):
    try:
        estimator = METHODS[method](metric=metric, scale=scale, solver=solver, max_iter=3).fit(rows)
    except eigenmap.InputError:
        return
    assert np.isfinite(estimator.embedding_).all()
    assert np.isfinite([*estimator.eigenvalues_, *estimator.quality_.values()]).all()
