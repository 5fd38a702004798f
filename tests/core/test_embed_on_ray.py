"""`embed --ray` on a local cluster, which is bound to loopback."""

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

from eigenmap.cli import main, ray_embed
from eigenmap.cli.ray_cluster import connected
from eigenmap.errors import EigenmapError
from eigenmap.tables.formats.columnar import open_parquet
from eigenmap.tables.formats.input_file import InputFile

PARTS, PART_ROWS = 4, 30_000


def write_parts(folder, rows, parts):
    folder.mkdir()
    for part, ids in enumerate(np.split(np.arange(len(rows)), parts)):
        vectors = pa.FixedSizeListArray.from_arrays(rows[ids].ravel(), 64)
        pq.write_table(pa.table({"id": ids, "vector": vectors}), folder / f"{part}.parquet")


def busy_worker(command, folder):
    """Wait for a child process that has a temporary output file open."""
    deadline = time.monotonic() + 300
    while command.poll() is None and time.monotonic() < deadline:
        if any(folder.glob(".out.*/.part-*")):
            for process in psutil.Process(command.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    if any("/.part-" in file.path for file in process.open_files()):
                        return process
        time.sleep(0.02)
    pytest.fail("no worker was seen writing")


def test_each_row_is_written_once_and_in_order_when_a_worker_is_killed(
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
            busy_worker(command, tmp_path).kill()
            children = psutil.Process(command.pid).children(recursive=True)
            listening = set()
            for process in children:
                with contextlib.suppress(psutil.Error):
                    sockets = getattr(process, "net_connections", None) or process.connections
                    listening |= {socket.laddr.ip for socket in sockets()}
            _, errors = command.communicate(timeout=300)
        finally:
            command.terminate()
    assert command.returncode == 0, errors
    assert f"1 of {len(rows):,} rows could not be placed" in errors
    assert listening
    assert listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    results = pd.read_parquet(tmp_path / "out")
    assert_array_equal(results["id"], np.arange(len(rows)))
    assert_allclose(results[["map_1", "map_2"]], expected, atol=1e-4)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    assert len(list((tmp_path / "out").iterdir())) == PARTS


def test_a_folder_with_files_in_it_is_not_written_to(example_folder, digits, tmp_path, capsys):
    write_parts(data := tmp_path / "in", digits[0][:8], 2)
    assert main(["embed", str(example_folder), str(data), "--out", str(tmp_path), "--ray"]) == 2
    assert "new or empty folder" in capsys.readouterr().err


def init_error(monkeypatch, address, init):
    """Return the error message when `ray.init` is replaced by `init`. No cluster is started."""
    monkeypatch.setattr("ray.init", init)
    with pytest.raises(EigenmapError) as refusal, connected(address):
        pass
    return str(refusal.value)


def test_a_cluster_of_another_version_is_refused_in_one_line(monkeypatch):
    from ray._private.utils import check_version_info

    def init(address, **options):
        check_version_info({"ray_version": "2.0.0", "python_version": "3.9.1"}, "this node")

    (line,) = init_error(monkeypatch, "auto", init).splitlines()
    assert "Ray: 2.0.0 Python: 3.9.1" in line


def test_a_local_cluster_disables_tpu_detection(monkeypatch):
    given = {}

    def init(address, **options):
        given.update(options)
        raise ConnectionError

    init_error(monkeypatch, "local", init)
    assert given["resources"] == {"TPU": 0}


def test_a_shard_reports_row_numbers_of_the_whole_file(tmp_path, monkeypatch):
    monkeypatch.setattr(ray_embed, "_SHARD_ROWS", 5)
    pq.write_table(
        pa.table({"x": np.arange(14.0)}), file := tmp_path / "a.parquet", row_group_size=3
    )
    sources = [
        open_parquet(InputFile(file, "a"), range(p["start"], p["stop"]))
        for p in ray_embed._shards(file)
    ]
    blocks = [block for source in sources for block in source.blocks()]
    assert len(sources) == 3
    assert [x for block in blocks for x in block.column("x").to_pylist()] == list(range(14))
    assert blocks[-1].locate(1) == "row 13 (counting from 0) of a"
