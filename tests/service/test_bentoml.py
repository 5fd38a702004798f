"""BentoML's own command line and client."""

import shutil
import subprocess
import sys

import bentoml
import pytest
from bentoml.exceptions import BentoMLException

from tests.conftest import ROOT
from tests.service.running import PATIENCE, environment, free_port
from tests.service.tiny_models import assert_answers, publish_tiny, some_rows


def test_the_bentoml_client_can_embed(server):
    rows = some_rows(3)
    with bentoml.SyncHTTPClient(server.url) as client:
        assert_answers(client.embed(model="rooms", rows=rows), rows)
        pinned = client.embed(model="rooms", rows=rows.tolist(), outputs=["map"], version=1)
        assert_answers(pinned, rows, ["map"], shift=100)
        with pytest.raises(BentoMLException, match="has 6 values"):
            client.embed(model="rooms", rows=some_rows(4).reshape(2, 6))


def test_a_built_bento_serves_the_models_that_it_holds(serve, tmp_path, monkeypatch):
    source, bentoml_command = tmp_path / "source", [sys.executable, "-m", "bentoml"]
    for folder in ("core", "service", "training"):
        shutil.copytree(ROOT / folder, source / folder)
    for file in ("bentofile.yaml", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    publish_tiny(source / "models" / "rooms")
    monkeypatch.setenv("BENTOML_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("BENTOML_DO_NOT_TRACK", "true")
    subprocess.run(
        [*bentoml_command, "build"], cwd=source, env=environment(), check=True, timeout=PATIENCE
    )
    shutil.rmtree(source)

    (bento,) = (tmp_path / "home/bentos/eigenmap").glob("*/")
    assert (bento / "src/service/eigenmap_service/web/openapi.yaml").exists()
    assert "eigenmap[cpu,serve]@file:." in (bento / "env/python/requirements.txt").read_text()
    command = [*bentoml_command, "serve", "eigenmap:latest"]
    server = serve("models", command=command, port=free_port(), grpc_port=free_port())
    assert_answers(server.embed("rooms", some_rows(2)).json(), some_rows(2))
    assert server.infer("rooms", some_rows(1)).model_name == "rooms"
    assert server.metric("eigenmap_rows_total") == 3
