import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_blobs

import eigenmap
import eigenmap_training.pipeline
from eigenmap_training import FitNote, GrEASE
from tests.graphs import laplace_graph, strip, walk_spectrum


def test_small_batches_give_the_eigenvalues_of_the_whole_graph(digits):
    rows = digits[0][:900] + np.random.default_rng(0).normal(0, 0.01, (900, 64))
    grease = GrEASE(5, solver="minibatch", batch_size=200, max_iter=12).fit(rows)
    assert_allclose(grease.eigenvalues_, walk_spectrum(laplace_graph(rows, 20), 5)[0], rtol=0.02)


def test_eigenvalues_are_extrapolated_from_a_sample_to_a_larger_table(monkeypatch):
    true = GrEASE(3, max_iter=1).fit(strip(8000)).eigenvalues_
    monkeypatch.setattr(eigenmap_training.pipeline, "_MAX_SAMPLE_ROWS", 2000)
    grease = GrEASE(3, solver="minibatch", batch_size=300, max_iter=1).fit(strip(8000))
    assert_allclose(grease.eigenvalues_, true, rtol=0.2)


def test_the_modes_of_many_unbalanced_components_are_orthonormal():
    sizes = np.geomspace(22, 150, 35).astype(int)
    rows = make_blobs(sizes, 10, center_box=(-30, 30), random_state=0)[0]
    with pytest.warns(FitNote, match="35 connected components"):
        modes = GrEASE(40, solver="minibatch", laplacian="symmetric", max_iter=24).fit_transform(
            rows
        )
    assert_allclose(modes.T @ modes / len(rows), np.eye(40), atol=0.02)


@pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")
def test_a_table_with_fewer_distinct_rows_than_modes_is_saved(tmp_path):
    rows = np.eye(7)[np.arange(700) % 7]
    grease = GrEASE(10, solver="minibatch").fit(rows)
    saved = eigenmap.load(grease.save(tmp_path)).embed(rows)["spectral"]
    assert_allclose(saved, grease.embedding_, atol=1e-3)
