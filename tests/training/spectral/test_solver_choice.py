import math

import numpy as np
import pytest

import eigenmap
import eigenmap_training.pipeline
import eigenmap_training.spectral.solvers
from eigenmap_training import NUMAP, FitNote
from eigenmap_training.preprocessing.validation import FitInput
from eigenmap_training.runtime.memory import cgroup_headroom
from tests.graphs import strip

SMALL = {"max_iter": 24, "batch_size": 300, "n_spectral": 3}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(eigenmap_training.pipeline, "_MAX_SAMPLE_ROWS", 600)


def test_a_containers_limit_is_read(tmp_path):
    (tmp_path / "memory.stat").write_text("anon 300\nfile 500\n")
    (tmp_path / "memory.max").write_text("1000\n")
    assert cgroup_headroom(tmp_path) == 700
    (tmp_path / "memory.max").write_text("max\n")
    assert cgroup_headroom(tmp_path) == math.inf


def test_auto_solves_the_whole_graph_while_it_fits(tmp_path):
    model = eigenmap.load(NUMAP(**SMALL).fit(strip(2000)).save(tmp_path))
    assert not model.manifest.eigenvalues_estimated


def test_short_of_memory_auto_says_so_and_never_takes_the_whole_file(tmp_path, monkeypatch):
    taken = []

    class Watched(np.memmap):
        def __getitem__(self, rows):
            if isinstance(rows, np.ndarray):
                taken.append(len(rows))
            return np.asarray(self)[rows]

    np.save(tmp_path / "rows.npy", strip(30_000))
    rows = np.load(tmp_path / "rows.npy", mmap_mode="r").view(Watched)
    monkeypatch.setattr(eigenmap_training.spectral.solvers, "available_bytes", lambda: 1e6)
    with pytest.warns(FitNote, match="minibatch solver was used"):
        numap = NUMAP(**SMALL)._fit(FitInput.validate(rows, None, None, None), {})
    model = eigenmap.load(numap.save(tmp_path / "model"))
    assert max(taken) <= 20_000
    assert model.manifest.eigenvalues_estimated
    assert model.manifest.training_rows == 30_000
    assert (
        abs(np.corrcoef(model.embed(strip(200, 1))["map"][:, 0], strip(200, 1)[:, 0])[0, 1]) > 0.9
    )


def test_rows_outside_the_sample_are_in_the_embedding_too():
    numap = NUMAP(**SMALL).fit(strip(2000))
    np.testing.assert_allclose(numap.embedding_, numap.transform(strip(2000)), atol=1e-3)
