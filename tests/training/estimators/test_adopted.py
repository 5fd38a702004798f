"""Adopting the user's own map."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap.cli import main
from eigenmap_training import NUMAP, Isomap
from eigenmap_training.model import assembly
from eigenmap_training.out_of_sample import landmarks

X, y = (each[:500] for each in load_digits(return_X_y=True))
# Far from the origin, and nothing like the map that NUMAP would make.
Y = 1000 + 3 * LinearDiscriminantAnalysis(n_components=3).fit_transform(X[:400], y[:400])


def moved(found, given):
    return np.median(np.linalg.norm(found - given, axis=1)) / np.ptp(given, axis=0).max()


def test_training_rows_keep_their_coordinates_and_new_rows_join_them(tmp_path):
    numap = NUMAP(max_iter=20).fit(X[:400], embedding=Y)
    model = eigenmap.load(numap.save(tmp_path))
    assert moved(numap.embedding_, Y) < 1e-3
    assert moved(model.embed(X[:400])["map"], Y) < 1e-3
    classifier = KNeighborsClassifier(5).fit(Y, y[:400])
    assert classifier.score(model.embed(X[400:])["map"], y[400:]) > 0.75


def test_a_table_too_large_for_row_landmarks_keeps_its_coordinates_too(monkeypatch):
    monkeypatch.setattr(assembly, "max_row_landmarks", lambda n_features: 100)
    monkeypatch.setattr(landmarks, "_SEARCH_COST", 64 * 128)
    assert moved(NUMAP(max_iter=1).fit_transform(X[:400], embedding=Y), Y) < 1e-3


def test_the_command_adopts_columns_and_keeps_them_out_of_the_features(tmp_path):
    table = pd.DataFrame(X[:100]).add_prefix("p").assign(u=Y[:100, 0], v=Y[:100, 1])
    table.to_csv(tmp_path / "rows.csv", index=False)
    paths = [str(tmp_path / "rows.csv"), "--out", str(tmp_path / "model")]
    main(["fit", *paths, "--embedding", "u", "v", "--max-iter", "2", "--quiet"])
    model = eigenmap.load(tmp_path / "model")
    assert not {"u", "v"} & set(model.columns)
    assert moved(model.embed(table)["map"], Y[:100, :2]) < 1e-3


@pytest.mark.parametrize(
    ("estimator", "embedding", "message"),
    [
        (NUMAP(), Y[:399], "must have 400 rows"),
        (NUMAP(), np.where(np.arange(400)[:, None] == 9, np.nan, Y), "row 9 has a missing"),
        (NUMAP(), "X_umap", "array of coordinates"),
        (NUMAP(max_iter=1), np.ones((400, 2)), "same point"),
        (NUMAP(refine=False), Y, "refine=False"),
        (NUMAP(5), Y, "n_components=5"),
        (NUMAP(target_weight=0.5), Y, "target_weight=0.5"),
        (Isomap(), Y, "only NUMAP"),
    ],
)
def test_what_cannot_be_adopted_is_refused(estimator, embedding, message):
    with pytest.raises(eigenmap.InputError, match=message):
        estimator.fit(X[:400], y[:400], embedding=embedding)
