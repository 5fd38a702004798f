"""The manual's examples run as they are written.

A page's `python` and `sh` blocks run in order, in a folder that holds the example model. `console`
blocks need a checkout, Docker or a cluster, and are not run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.programs import require_program
from tests.service.running import Server, eventually

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# Recipes have a test each. The first downloads a model, so it has none.
WITH_EXAMPLES = [p for p in PAGES if BLOCK.search(p.read_text()) and p.name != "recipes.md"]

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


@pytest.fixture(scope="module")
def server(tmp_path_factory, example_folder):
    """Stands for `eigenmap serve models`, on free ports."""
    models = tmp_path_factory.mktemp("models")
    shutil.copytree(example_folder, models / "digits")
    with Server(models) as running:
        yield running


@pytest.fixture
def run(server, tmp_path, monkeypatch):
    require_program("curl")
    (tmp_path / "models").symlink_to(server.models)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def is_up_to_date():
        saved = {path.parent.name for path in server.models.glob("*/1")}
        return all(server.http.get(f"/v1/models/{name}").is_success for name in saved)

    def run_blocks(text):
        names = {"__name__": "__main__"}
        text = text.replace("127.0.0.1:3000", f"127.0.0.1:{server.port}")
        text = text.replace("127.0.0.1:8001", server.grpc_address)
        text = re.sub(r"(eigenmap replay .*)--rate \d+", rf"\1--rate 1e5 --url {server.url}", text)
        for language, code in BLOCK.findall(text):
            if language == "python":
                exec(code, names)
            else:
                script = re.sub(r"(?m)^eigenmap serve models.*$", "", code)
                subprocess.run(["bash", "-ec", script], check=True, timeout=300)
            eventually(is_up_to_date)

    return run_blocks


def recipe(title):
    return (ROOT / "docs" / "recipes.md").read_text().split(f"## {title}")[1].split("\n## ")[0]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, run):
    run(page.read_text())


def test_the_parquet_recipe_places_every_row(run, capsys):
    run(recipe("Run a Parquet file"))
    assert capsys.readouterr().out.startswith("(569, 2)")
    assert len(pd.read_parquet("placed.parquet")) == 569


def test_the_sensor_recipe_replays_and_refits(run, server, data_folder, capfd):
    with np.load(data_folder / "appliances.npz") as series:
        table = pd.DataFrame(series["X"], series["date"]).add_prefix("sensor_").assign(rv1=0.5)
    table[:6000].to_csv("energydata_complete.csv", index_label="date")
    run(recipe("Watch a sensor"))
    assert server.metric("eigenmap_rows_total", model="house") == 6000 - 4032
    assert "moved     known rows" in capfd.readouterr().err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}
