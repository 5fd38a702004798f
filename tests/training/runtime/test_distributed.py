import os
import subprocess
import sys

import numpy as np
import pytest

import eigenmap
from eigenmap.folder import versions
from eigenmap_training import GrEASE
from tests.graphs import sin2, strip, strip_modes
from tests.service.running import free_port


def test_two_ranks_are_as_accurate_as_one_and_save_once(tmp_path):
    np.save(tmp_path / "rows.npy", strip(3000))
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    torchrun += ["--master-addr", "127.0.0.1", "--master-port", str(free_port())]
    fit = ["fit", "rows.npy", "--out", "model", "--method", "grease", "--n-components", "3"]
    fit += ["--batch-size", "1000", "--max-iter", "120", "--scale", "none", "--device", "cpu"]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    printed = subprocess.check_output(
        [*torchrun, "-m", "eigenmap", *fit], cwd=tmp_path, env=environment, text=True, timeout=300
    )
    assert (printed, versions(tmp_path / "model")) == ("model/1\n", [1])

    new, true = strip(500, 1), strip_modes(strip(500, 1), 3)
    two = eigenmap.load(tmp_path / "model").embed(new)["spectral"]
    one = (
        GrEASE(3, solver="minibatch", batch_size=1000, max_iter=120).fit(strip(3000)).transform(new)
    )
    assert not np.allclose(two, one, atol=1e-3), "the second rank's batches had no effect"
    assert (sin2(two, true) < sin2(one, true) + 0.02).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"solver": "graph"}, "use minibatch"), ({"random_state": None}, "seed")],
)
def test_settings_that_cannot_be_distributed_are_refused(monkeypatch, settings, message):
    monkeypatch.setenv("WORLD_SIZE", "2")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    with pytest.raises(eigenmap.InputError, match=message):
        GrEASE(**settings).fit(strip(100))
