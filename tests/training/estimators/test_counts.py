"""`scale="counts"`, on simulated cells whose types are known."""

import copy

import anndata
import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

import eigenmap
from eigenmap.cli import main
from eigenmap_training import NUMAP, FitNote
from eigenmap_training.preprocessing.counts import look_like_counts

N_GENES, N_MARKERS = 2400, 40
GENES = [f"g{i}" for i in range(N_GENES)]
BASE = np.random.default_rng(0).lognormal(-1, 1, N_GENES)


def simulate(types, seed, depth=1.0):
    """Type t has genes 40 t to 40 t + 39 raised. Depth varies tenfold between cells."""
    rng = np.random.default_rng(seed)
    rates = BASE * np.where(np.arange(N_GENES) // N_MARKERS == types[:, None], 12, 1)
    counts = rng.poisson(rates * depth * 10 ** rng.uniform(-0.3, 0.7, (len(types), 1)))
    return anndata.AnnData(sp.csr_matrix(counts, dtype=np.float32), var=pd.DataFrame(index=GENES))


TYPES = np.arange(450) % 3
REFERENCE, QUERY = simulate(TYPES, 1), simulate(TYPES[:90], 2)


@pytest.fixture(scope="module")
def estimator():
    return NUMAP(scale="counts", max_iter=40).fit(REFERENCE)


@pytest.fixture(scope="module")
def model(estimator, tmp_path_factory):
    return eigenmap.load(estimator.save(tmp_path_factory.mktemp("cells")))


def test_a_shallower_query_gets_its_types(estimator, model):
    classifier = KNeighborsClassifier(5).fit(estimator.embedding_, TYPES)
    query = simulate(TYPES[:90], 3, depth=0.2)
    assert classifier.score(model.embed(query)["map"], TYPES[:90]) > 0.95


def test_depth_alone_moves_no_cell(model):
    assert_allclose(model.embed(QUERY.X * 4)["map"], model.embed(QUERY)["map"], atol=1e-4)


def test_the_graph_and_the_scaler_normalize_as_the_formula_says(estimator, model):
    counts, encoder = QUERY.X.toarray(), model._scaler.counts
    depth = np.median(REFERENCE.X.toarray().sum(1))
    expression = np.log1p(depth * counts / counts.sum(1, keepdims=True))[:, encoder.genes]
    points = (
        expression / expression.sum(1, keepdims=True) ** 0.4 @ encoder.components - encoder.center
    )
    for rows in (counts, QUERY.X):
        assert_allclose(model._scaler.transform(rows), points, atol=1e-4)
    projection = estimator._result.embedder.projection
    assert_allclose(projection(torch.tensor(counts))[0], projection.project(points)[0], atol=1e-4)
    assert_allclose(model.embed(QUERY)["map"], estimator.transform(QUERY), atol=0.02)
    assert len(encoder.genes) == 2000
    assert np.isin(np.arange(3 * N_MARKERS), encoder.genes).mean() > 0.95


def test_genes_are_matched_by_name_and_absent_ones_are_zero(estimator, model):
    query, zeroed = QUERY[:, ::-1][:, :-5], QUERY.X.toarray()
    zeroed[:, :5] = 0
    monitor = eigenmap.Monitor(model)
    for embed in (estimator.transform, model.embed, monitor.update):
        with pytest.warns(UserWarning, match="2,395 of the model's 2,400 genes"):
            found = embed(query)
        assert_array_equal(
            *(Y["map"] if isinstance(Y, dict) else Y for Y in (found, embed(zeroed)))
        )


def test_a_new_type_is_novel_and_explained_by_its_markers(model):
    explanations = model.explain(simulate(np.full(30, 3), 4), k=3)
    assert np.mean([each["novel"] for each in explanations]) > 0.8
    assert model.embed(QUERY)["novel"].mean() < 0.1
    columns = [each["columns"][0] for each in explanations]
    assert np.mean([column["index"] // N_MARKERS == 3 for column in columns]) > 0.8
    assert all(0 <= column["expected"] < column["value"] for column in columns)


def test_an_empty_cell_is_novel(model):
    assert model.embed(np.zeros((1, N_GENES)))["novel"].all()


def test_scaled_values_are_refused(estimator, model):
    scaled = QUERY.X.toarray() - 0.5
    for call in (NUMAP(scale="counts").fit, estimator.transform, model.embed, model.explain):
        with pytest.raises(eigenmap.InputError, match=r"row 0, column .* needs raw counts"):
            call(scaled)


def test_logarithms_get_a_note():
    with pytest.warns(FitNote, match="not whole numbers"):
        NUMAP(scale="counts", max_iter=1).fit(REFERENCE.X[:40].log1p())


def test_raw_counts_get_a_note_and_pixels_do_not():
    with pytest.warns(FitNote, match='scale="counts"'):
        NUMAP(max_iter=1).fit(REFERENCE[:40])
    assert not look_like_counts(np.tile(load_digits().data, 4))


def test_the_commands_fit_and_evaluate_counts(tmp_path, capsys):
    REFERENCE[:150].write_h5ad(tmp_path / "cells.h5ad")
    paths = [str(tmp_path / name) for name in ("cells.h5ad", "model")]
    main(["fit", paths[0], "--out", paths[1], "--scale", "counts", "--max-iter", "5", "--quiet"])
    main(["evaluate", paths[1], paths[0]])
    assert "principal components of normalised counts" in capsys.readouterr().out


def test_a_model_can_be_sent_to_joblib_workers(model):
    parts = [QUERY.X[:45], QUERY.X[45:]]
    results = joblib.Parallel(2)(joblib.delayed(model.embed)(part, "map") for part in parts)
    expected = copy.deepcopy(model).embed(QUERY)["map"]
    assert_allclose(np.vstack([result["map"] for result in results]), expected, atol=1e-4)
