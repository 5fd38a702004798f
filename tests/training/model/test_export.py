import pytest

import eigenmap
from eigenmap_training import NUMAP
from eigenmap_training.model import export
from tests.graphs import strip


def test_an_export_that_disagrees_with_torch_is_not_saved(monkeypatch, tmp_path):
    def spoil(graph):
        next(node for node in graph.node if node.op_type == "Sigmoid").op_type = "Tanh"

    monkeypatch.setattr(export, "_store_as_float16", spoil)
    with pytest.raises(eigenmap.ModelError, match="disagree on 'spectral'"):
        NUMAP(max_iter=5).fit(strip(100)).save(tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_the_reference_holds_the_training_map_and_its_labels(tmp_path):
    numap = NUMAP(max_iter=5).fit(strip(100), [1.0, None, "=1+1", float("nan")] * 25)
    reference = eigenmap.load(numap.save(tmp_path)).reference
    assert (reference.outputs["map"] == numap.embedding_).all()
    assert reference.labels.tolist() == ["1", "", "=1+1", ""] * 25


def test_changing_the_embedding_does_not_change_what_is_saved(tmp_path):
    numap = NUMAP(max_iter=5).fit(strip(100))
    before = numap.embedding_.copy()
    numap.embedding_ *= 100
    assert (eigenmap.load(numap.save(tmp_path)).reference.outputs["map"] == before).all()
