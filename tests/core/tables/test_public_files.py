"""Published files, byte for byte. The counts were taken with other parsers."""

import numpy as np
import pytest

FILES = [
    ("winequality-red.csv", {"label": "quality"}, (1599, 11), {"quality"}, 0),
    ("AirQualityUCI.csv", {}, (9357, 13), {"Date", "Time"}, 0),
    ("penguins.csv", {}, (344, 4), {"species", "island", "sex", "year"}, 2),
    ("breast_cancer_kaggle.csv", {}, (569, 30), {"id", "diagnosis"}, 0),
    ("breast-cancer-wisconsin.data", {"id": "1", "label": "11"}, (699, 9), {"1", "11"}, 16),
    ("projector_vecs.tsv", {}, (999, 16), set(), 0),
    ("Khan_xtrain.csv", {}, (63, 2308), {"column 1"}, 0),
]


@pytest.fixture
def files(data_folder):
    return data_folder / "files"


@pytest.mark.parametrize(("name", "options", "shape", "left_out", "n_incomplete"), FILES)
def test_a_published_file_has_the_expected_shape_and_missing_values(
    read, files, name, options, shape, left_out, n_incomplete
):
    table = read(files / name, **options)
    assert table.rows.shape == shape
    assert set(table.left_out) == left_out
    assert np.isnan(table.rows).any(axis=1).sum() == n_incomplete


def test_a_missing_code_is_one_number_however_it_is_written(read, files):
    coded = read(files / "AirQualityUCI.csv").rows == -200
    assert (coded.any(axis=1).sum(), coded.all(axis=1).sum()) == (8530, 31)


def test_numeric_words_in_projector_metadata_stay_text(read, files):
    words = read(files / "projector_vecs.tsv", label_file=files / "projector_meta.tsv").labels
    assert words[0] == "<OOV>"
    assert {"000", "0"} <= set(words)


def test_an_h5ad_in_the_old_layout(read, files):
    path = files / "10x_pbmc68k_reduced.h5ad"
    table = read(path, label="bulk_labels")
    assert table.rows.shape == (700, 765)
    assert table.labels[0] == "CD14+ Monocyte"
    assert read(path, key="X_pca").rows.shape == (700, 50)
