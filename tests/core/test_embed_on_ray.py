"""On a Ray of the command's own, which it binds to loopback."""

import contextlib
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eigenmap.cli import main

PARTS, PART_ROWS = 6, 20_000


def write_parts(folder, rows, parts):
    folder.mkdir()
    for part, ids in enumerate(np.split(np.arange(len(rows)), parts)):
        vectors = pa.FixedSizeListArray.from_arrays(rows[ids].ravel(), 64)
        pq.write_table(pa.table({"id": ids, "vector": vectors}), folder / f"{part}.parquet")


def busy_worker(command):
    """Ray names a worker's process after the method that it is running."""
    deadline = time.monotonic() + 300
    while command.poll() is None and time.monotonic() < deadline:
        for process in psutil.Process(command.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "PlaceRows)).submit" in " ".join(process.cmdline()):
                    return process
        time.sleep(0.05)
    pytest.fail("no worker was seen placing rows")


def test_every_id_comes_out_once_though_a_worker_is_killed(
    example_folder, example_model, digits, tmp_path
):
    rows = np.resize(digits[0], (PARTS * PART_ROWS, 64))
    expected = np.resize(example_model.embed(digits[0])["map"], (len(rows), 2))
    rows[77, 5] = expected[77] = np.nan
    write_parts(tmp_path / "in", rows, PARTS)
    flags = ["in", "--out", "out", "--outputs", "map", "--missing", "skip", "--ray"]
    with subprocess.Popen(
        [sys.executable, "-m", "eigenmap", "embed", example_folder, *flags],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    ) as command:
        try:
            worker = busy_worker(command)
            family = psutil.Process(command.pid).children(recursive=True)
            listening = set()
            for process in family:
                with contextlib.suppress(psutil.Error):
                    sockets = getattr(process, "net_connections", None) or process.connections
                    listening |= {socket.laddr.ip for socket in sockets()}
            worker.kill()
            assert not (tmp_path / "out").exists()
            _, errors = command.communicate(timeout=300)
        finally:
            command.terminate()
    assert command.returncode == 0, errors
    assert f"1 of {len(rows):,} rows could not be placed" in errors
    assert listening
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    results = pd.read_parquet(tmp_path / "out").sort_values("id")
    assert_array_equal(results["id"], np.arange(len(rows)))
    assert_allclose(results[["map_1", "map_2"]], expected, atol=1e-4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_rows_need_ids_and_a_folder_of_their_own(example_folder, digits, tmp_path, capsys):
    pq.write_table(pa.table({"vector": list(digits[0][:9])}), data := tmp_path / "rows.parquet")
    for out, cause in [(tmp_path / "out", "give --id"), (tmp_path, "new or empty folder")]:
        assert main(["embed", str(example_folder), str(data), "--out", str(out), "--ray"]) == 2
        assert cause in capsys.readouterr().err
