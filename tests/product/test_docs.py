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
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.programs import require_program
from tests.service.running import Server, eventually

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# Recipes have a test each.
RECIPES = ("recipes.md", "cells.md", "drop-in.md")
WITH_EXAMPLES = [p for p in PAGES if BLOCK.search(p.read_text()) and p.name not in RECIPES]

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
        return names

    return run_blocks


def recipe(title, page="recipes.md"):
    return (ROOT / "docs" / page).read_text().split(f"## {title}")[1].split("\n## ")[0]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, run):
    run(page.read_text())


def test_the_parquet_recipe_places_every_row(run, capsys):
    run(recipe("Run a Parquet file"))
    assert capsys.readouterr().out.startswith("(569, 2)")
    assert len(pd.read_parquet("placed.parquet")) == 569


def test_the_text_recipe_names_a_new_topic_and_explains_it(run, data_folder, monkeypatch, capsys):
    with np.load(data_folder / "text_clinc150.npz") as requests:
        table, vectors = pd.DataFrame({"text": requests["text"], "y": requests["y"]}), requests["X"]
    # The file holds this very encoder's vectors, so a look-up replaces it and its download.
    vector_of = dict(zip(table["text"], vectors.astype(np.float32), strict=True))
    encoder = SimpleNamespace(encode=lambda texts: np.array([vector_of[text] for text in texts]))
    library = SimpleNamespace(SentenceTransformer=lambda name: encoder)
    monkeypatch.setitem(sys.modules, "sentence_transformers", library)
    table = table.assign(id="t-" + table.index.astype(str)).sample(frac=1, random_state=0)
    known, new = table[table["y"] < "calories"], table[table["y"] == "lost_luggage"][:30]
    known[:1200].to_csv("past.csv", columns=["id", "text"], index=False)
    today = pd.concat([known[1200:1700], new]).sample(frac=1, random_state=0)
    today.to_csv("today.csv", columns=["id", "text"], index=False)

    names = run(recipe("Find a new topic"))
    assert "luggage" in names["report"]["summary"]
    found = set(names["report"]["groups"][0]["ids"])
    assert len(found & set(new["id"])) > 0.8 * max(len(found), len(new))
    nearest = names["explanation"]["neighbors"][0]
    assert known.set_index("id")["text"][nearest["id"]] == nearest["text"]
    assert nearest["text"] in capsys.readouterr().out


def test_the_sensor_recipe_raises_the_alarm_and_names_the_column(run, server, data_folder, capfd):
    with np.load(data_folder / "plant.npz") as plant:
        np.savetxt("d00.dat", plant["train"].T)
        np.savetxt("d05_te.dat", plant["faults"][plant["fault_ids"] == 5][0])
    run(recipe("Find the sensor"))
    monitored, explained = capfd.readouterr().out.split("The alarm was raised.")
    assert 160 <= int(re.findall(r"Alarm at row (\d+)", monitored)[-1]) < 170
    assert re.search(r"\bxm\w+", explained)[0] == "xmv_11"
    assert server.metric("eigenmap_rows_total", model="plant") == 960


def test_the_supervised_and_adopted_examples_run(run):
    names = run(recipe("Supervised maps", "drop-in.md") + recipe("Adopt a map", "drop-in.md"))
    assert np.median(np.abs(names["numap"].embedding_ - names["published"])) < 0.1


def test_the_scanpy_recipe_transfers_labels_and_finds_an_absent_type(run, data_folder, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    cells = pytest.importorskip("scanpy").read_h5ad(data_folder / "files" / "pbmc3k_counts.h5ad")
    is_query = np.random.default_rng(0).random(len(cells)) < 0.25
    cells[~is_query & (cells.obs["cell_type"] != "B")].write_h5ad("reference.h5ad")
    cells[is_query].write_h5ad("query.h5ad")

    names = run(recipe("Map a query", "cells.md"))
    true, predicted = (names["query"].obs[name].astype(str) for name in ("cell_type", "predicted"))
    assert (predicted == true)[true != "B"].mean() > 0.8
    assert (predicted == "unknown")[true == "B"].mean() > 0.5
    assert (true[names["monitor"].report()["groups"][0]["ids"]] == "B").mean() > 0.8
    assert Path("mapped.h5ad").exists()


def test_the_bertopic_recipe_finds_topics_and_novel_texts(run, data_folder):
    pytest.importorskip("bertopic")
    with np.load(data_folder / "text_clinc150.npz") as requests:
        table = pd.DataFrame({"text": requests["text"], "y": requests["y"]})
    known = table[table["y"] < "bill_due"].sample(frac=1, random_state=0)
    known[50:].to_csv("past.csv")
    pd.concat([known[:50], table[table["y"] == "lost_luggage"][:20]]).to_csv("today.csv")

    names = run(recipe("BERTopic", "drop-in.md"))
    assert known["y"][50:].groupby(np.array(names["topics"])).nunique().median() == 1
    assert names["is_novel"][:50].mean() < 0.1 < 0.5 < names["is_novel"][50:].mean()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in {re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings}
