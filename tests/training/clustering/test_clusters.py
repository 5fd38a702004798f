from unittest.mock import Mock

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.neighbors import NearestNeighbors

import eigenmap
from eigenmap_training import NUMAP, GrEASE
from eigenmap_training.clustering.partition import find_clusters

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


@pytest.fixture(scope="module")
def fitted(digits, tmp_path_factory):
    """A model of two thirds of the digits, and the other rows with their labels."""
    rows, labels = digits
    is_new = np.arange(len(rows)) % 3 == 0
    folder = NUMAP().fit(rows[~is_new]).save(tmp_path_factory.mktemp("model"))
    return eigenmap.load(folder), rows[is_new], labels[is_new]


def clusters_of(rows, tmp_path, **settings):
    model = eigenmap.load(NUMAP(**{"max_iter": 150} | settings).fit(rows).save(tmp_path))
    return model.embed(rows, "cluster")["cluster"]


def test_the_clusters_of_new_digits_agree_with_their_labels(fitted):
    model, rows, labels = fitted
    assert adjusted_mutual_info_score(labels, model.embed(rows)["cluster"]) > 0.85


def test_cluster_is_the_last_output_and_plain_onnx_runtime_computes_it(fitted):
    model, rows, _ = fitted
    session = onnxruntime.InferenceSession(model.folder / "model.onnx")
    assert session.get_outputs()[-1].name == model.outputs[-1] == "cluster"
    (found,) = session.run(["cluster"], {"rows": np.r_[rows, 1e9 * rows[:5]]})
    assert found.dtype == np.int64
    assert (found[: len(rows)] == model.embed(rows)["cluster"]).all()
    assert set(found) <= {cluster["id"] for cluster in model.clusters}
    assert {node.domain for node in onnx.load(model.folder / "model.onnx").graph.node} == {""}


def test_clusters_are_numbered_from_the_largest(tmp_path):
    rows, blob = make_blobs([60, 200, 120], 5, random_state=0)
    assert (clusters_of(rows, tmp_path) == np.array([2, 0, 1])[blob]).all()


def test_curved_clusters_stay_whole(tmp_path):
    rows, moon = make_moons(600, noise=0.05, random_state=0)
    found = clusters_of(rows, tmp_path)
    assert all(len(set(moon[found == number])) == 1 for number in set(found))


@pytest.mark.parametrize("width", [2, 10])
def test_one_blob_is_one_cluster(tmp_path, width):
    rows = np.random.default_rng(0).normal(size=(800, width))
    assert not clusters_of(rows, tmp_path, max_iter=None).any()


def test_a_model_without_a_map_has_no_clusters(tmp_path):
    rows = make_blobs(100, random_state=0)[0]
    assert "cluster" not in eigenmap.load(GrEASE(2, max_iter=1).fit(rows).save(tmp_path)).outputs


def test_a_refit_keeps_surviving_numbers_and_reuses_none(tmp_path):
    centers = 12 * np.eye(5)
    old_rows, old_blob = make_blobs([160, 130, 100, 70], centers=centers[:4], random_state=0)
    assert (clusters_of(old_rows, tmp_path / "old") == old_blob).all()
    # The sizes change their order, the last old cluster vanishes, and the largest is new.
    rows, blob = make_blobs([60, 90, 120, 200], centers=centers[[0, 1, 2, 4]], random_state=1)
    found = clusters_of(rows, tmp_path / "new", align_to=tmp_path / "old")
    assert (found == np.array([0, 1, 2, 4])[blob]).all()


def test_compact_clusters_that_a_map_has_joined_and_torn_are_rebuilt():
    rng = np.random.default_rng(0)
    topics = np.repeat(np.arange(40), 50)
    rows = 1.5 * rng.normal(size=(40, 30))[topics] + rng.normal(size=(2000, 30))
    sample = Mock(pca=torch.tensor(rows, dtype=torch.float32), has_precomputed_graph=False)
    sample.neighbors.indices = NearestNeighbors(n_neighbors=15).fit(rows).kneighbors()[1]
    # Each of the first ten topics is two islands, and the last ten share five.
    islands = np.where(topics < 10, 40 + np.arange(2000) // 25, np.minimum(topics, 30 + topics % 5))
    embedding = 30 * np.c_[islands % 8, islands // 8] + rng.normal(size=(2000, 2))
    found = find_clusters(sample, embedding, rng)
    assert (
        adjusted_mutual_info_score(topics, found)
        > 0.97
        > adjusted_mutual_info_score(topics, islands)
    )


def test_clusters_are_found_on_a_map_that_shows_no_gaps():
    rng = np.random.default_rng(0)
    embedding = rng.uniform(0, 4, (3000, 2))
    topics = embedding.astype(int) @ [4, 1]
    rows = rng.normal(size=(16, 30))[topics] + rng.normal(size=(3000, 30))
    sample = Mock(pca=torch.tensor(rows, dtype=torch.float32), has_precomputed_graph=False)
    sample.neighbors.indices = NearestNeighbors(n_neighbors=15).fit(rows).kneighbors()[1]
    assert adjusted_mutual_info_score(topics, find_clusters(sample, embedding, rng)) > 0.9
