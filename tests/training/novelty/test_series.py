import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer, load_iris, load_wine, make_blobs

from eigenmap_training.novelty.series import is_series
from eigenmap_training.preprocessing.table import check_table


def detect(rows):
    return is_series(check_table(rows, list(map(str, range(rows.shape[1]))), "fill", [], []))


def autoregressive(coefficient, shape, seed=0):
    return lfilter([1], [1, -coefficient], np.random.default_rng(seed).normal(size=shape), axis=0)


@pytest.mark.parametrize("shape", [(2000, 1), (2000, 6), (600, 300), (50_000, 3)])
@pytest.mark.parametrize("coefficient", [0.9, 0.99, 1])
def test_an_autoregressive_process_is_a_series_until_it_is_shuffled(coefficient, shape):
    rows = autoregressive(coefficient, shape)
    assert detect(rows)
    assert not detect(np.random.default_rng(0).permutation(rows))


def test_a_series_shows_among_noisy_constant_and_missing_values():
    rows = np.c_[autoregressive(0.95, (1000, 4)), autoregressive(0, (1000, 12), 1), np.ones(1000)]
    rows[np.random.default_rng(0).random(rows.shape) < 0.05] = np.nan
    assert detect(rows)


@pytest.mark.parametrize("class_size", [3, 5, 10, 30, 1000])
def test_a_table_sorted_by_class_is_not_a_series(class_size):
    assert not detect(
        make_blobs(3000, 8, centers=3000 // class_size, shuffle=False, random_state=0)[0]
    )


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer])
def test_real_tables_are_not_series_however_they_are_sorted(load):
    rows, labels = load(return_X_y=True)
    for order in (np.argsort(labels, kind="stable"), rows[:, 0].argsort()):
        assert not detect(rows[order])


def test_a_counter_and_repeated_rows_make_no_series():
    rows = autoregressive(0, (1000, 2))
    assert not detect(np.c_[np.arange(1000), rows])
    assert not detect(rows.repeat(3, axis=0))
    assert not detect(np.ones((200, 2)))


def test_the_public_series_are_found_and_the_tables_are_not(data_folder):
    for path in [data_folder / "plant.npz", *data_folder.glob("server_*.npz")]:
        assert detect(np.load(path)["train"]), path.name
    assert detect(np.load(data_folder / "appliances.npz")["X"])
    for name in ("banknote", "pendigits", "waveform", "sc_zhengmix8eq", "text_hwu64"):
        assert not detect(np.load(data_folder / f"{name}.npz")["X"]), name
