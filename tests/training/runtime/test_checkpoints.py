import subprocess
import sys

import numpy as np
import pytest

from eigenmap.cli import main
from eigenmap.folder import versions
from eigenmap_training import NUMAP
from eigenmap_training.runtime import progress
from eigenmap_training.runtime.checkpoints import Checkpoints
from eigenmap_training.spectral import solvers
from tests.graphs import strip

SETTINGS = {"max_iter": 40, "batch_size": 200, "n_spectral": 3, "verbose": True}

# The command, saving at every chance, until it kills itself at its second checkpoint.
KILLED_FIT = """
import os, signal, sys
from eigenmap.cli import main
from eigenmap_training.runtime import checkpoints, progress

progress.CHECKPOINT_INTERVAL = 0
save = checkpoints.Checkpoints.save

def save_then_die(self, name, arrays):
    save(self, name, arrays)
    if arrays.get("step") == 24:
        os.kill(os.getpid(), signal.SIGKILL)

checkpoints.Checkpoints.save = save_then_die
main(sys.argv[1:])
"""


@pytest.fixture
def interrupt(monkeypatch, tmp_path):
    """Runs a fit up to its first checkpoint of `stage`."""

    def run(stage, rows, **settings):
        save = Checkpoints.save

        def save_then_stop(self, name, arrays):
            save(self, name, arrays)
            if name.startswith(stage):
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(progress, "CHECKPOINT_INTERVAL", 0)
            patch.setattr(Checkpoints, "save", save_then_stop)
            with pytest.raises(KeyboardInterrupt):
                NUMAP(checkpoint=tmp_path / "progress", **SETTINGS, **settings).fit(rows)
        return NUMAP(checkpoint=tmp_path / "progress", **SETTINGS, **settings)

    return run


def test_the_same_command_resumes_after_a_kill_and_makes_the_same_model(tmp_path, capsys):
    np.save(tmp_path / "rows.npy", strip(600))
    fit = ["fit", str(tmp_path / "rows.npy"), "--solver", "minibatch", "--batch-size", "200"]
    fit += ["--max-iter", "40", "--out"]
    killed = subprocess.run([sys.executable, "-c", KILLED_FIT, *fit, tmp_path / "resumed"])
    assert (killed.returncode, versions(tmp_path / "resumed")) == (-9, [])
    assert main([*fit, str(tmp_path / "resumed")]) == 0
    assert "resuming from the checkpoint spectral-network" in capsys.readouterr().err
    assert main([*fit, str(tmp_path / "straight")]) == 0
    assert [path.name for path in (tmp_path / "resumed").iterdir()] == ["1"]
    assert len({(tmp_path / n / "1/model.onnx").read_bytes() for n in ("resumed", "straight")}) == 1


@pytest.mark.parametrize("stage", ["neighbours", "eigenvectors", "spectral-network", "layout"])
def test_a_fit_resumes_from_any_stage(interrupt, stage, capsys):
    rows = strip(800)
    found = interrupt(stage, rows, n_components=4).fit_transform(rows)
    assert f"resuming from the checkpoint {stage}" in capsys.readouterr().err
    np.testing.assert_array_equal(found, NUMAP(4, **SETTINGS).fit_transform(rows))


def test_one_solver_does_not_resume_the_other_solvers_checkpoint(interrupt, monkeypatch, capsys):
    """`auto` depends on the free memory, which may differ after a kill."""
    numap = interrupt("spectral-network", strip(400))
    monkeypatch.setattr(solvers, "_choose_solver", lambda *_: "minibatch")
    numap.fit(strip(400))
    assert "resuming" not in capsys.readouterr().err


@pytest.mark.parametrize("change", ["one cell", "a setting", "damage"])
def test_a_checkpoint_of_another_fit_or_a_damaged_one_is_ignored(
    interrupt, change, tmp_path, capsys
):
    rows = strip(400)
    numap = interrupt("neighbours", rows)
    if change == "one cell":
        rows[399, 1] += 0.5
    elif change == "a setting":
        numap.set_params(n_neighbors=12)
    else:
        (path,) = tmp_path.rglob("*.npz")
        path.write_bytes(path.read_bytes()[:999])
    numap.fit(rows)
    assert "resuming" not in capsys.readouterr().err
