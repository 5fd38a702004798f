"""A model saved by any release opens whole. The folders in formats/ are never changed.

Each holds a small model of one format, with some rows and the outputs that its release gave.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import eigenmap
from eigenmap.manifest import FORMAT_VERSION
from eigenmap_training import NUMAP

FORMATS = Path(__file__).with_name("formats")
every_format = pytest.mark.parametrize(
    "folder", [FORMATS / f"{n + 1}" for n in range(FORMAT_VERSION)]
)


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@every_format
def test_a_saved_model_gives_the_outputs_that_it_gave(folder):
    found = eigenmap.load(folder / "model").embed(expected(folder)["rows"], t=3)
    assert list(found) == list(expected(folder)["outputs"])
    for name, values in expected(folder)["outputs"].items():
        if found[name].dtype.kind == "f":
            np.testing.assert_allclose(found[name], values, atol=1e-3, rtol=1e-4)
        else:
            assert found[name].tolist() == values


@every_format
def test_its_description_and_its_reference_are_whole(folder):
    model = eigenmap.load(folder / "model")
    saved = json.loads((model.folder / "manifest.json").read_text())
    del saved["checksums"]
    assert saved.items() <= model.manifest.describe().items()
    assert model.reference.outputs["map"].shape == (len(model.reference.labels), 2) == (90, 2)
    assert model.reference.regions.counts.sum() == 90


@every_format
@pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")
def test_a_refit_can_align_to_it(folder, tmp_path):
    rows = [[row["length"], row["mass"], row["heat"]] for row in expected(folder)["rows"][:-2]]
    refit = NUMAP(align_to=folder / "model", max_iter=5).fit(rows)
    assert refit.quality_["map_moved"] < 0.5
    assert eigenmap.load(refit.save(tmp_path)).manifest.settings["align_to"] == "model/1"


@every_format
def test_its_filling_and_scaling_can_be_read_back(folder):
    scaler, missing = eigenmap.load(folder / "model")._scaler, np.full((1, 3), np.nan)
    filled, scaled = scaler.impute(missing), scaler.transform(missing)
    # A column's median is within a deviation of its mean.
    assert np.abs(scaled).max() < 1 < np.abs(filled).max()


@every_format
def test_it_can_be_monitored(folder):
    monitor = eigenmap.Monitor(eigenmap.load(folder / "model"))
    monitor.update(expected(folder)["rows"])
    saved = expected(folder).get("series_score")
    assert monitor.report()["series_score"] == (saved and pytest.approx(saved, rel=1e-3))
    monitor.update(np.random.default_rng(0).normal(1000, 1, (200, 3)))
    assert monitor.report()["drifted"]


def test_format_2_gives_the_explanation_that_it_gave():
    folder = FORMATS / "2"
    found = eigenmap.load(folder / "model").explain(expected(folder)["rows"][-1:], k=2)[0]
    for key in ("neighbors", "columns"):
        for entry, saved in zip(found[key], expected(folder)["explanation"][key], strict=True):
            for name, value in saved.items():
                is_float = isinstance(value, float)
                assert entry[name] == (pytest.approx(value, rel=1e-3) if is_float else value)
