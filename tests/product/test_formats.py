"""A model saved by any release opens whole. The folders in formats/ are never changed.

Each holds a small model of one format, with some rows and the outputs that its release gave.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import eigenmap
from eigenmap.baseline.projection import count_sketch
from eigenmap.manifest import FORMAT_VERSION
from eigenmap_training import NUMAP

FORMATS = Path(__file__).with_name("formats")
FOLDERS = [FORMATS / f"{n + 1}" for n in range(FORMAT_VERSION)]
# These have the stored arrays that a narrow table with the default settings lacks.
VARIANTS = [FORMATS / f"2-{name}" for name in ("wide", "counts", "categories")]
every_format = pytest.mark.parametrize("folder", FOLDERS)


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("folder", FOLDERS + VARIANTS, ids=lambda folder: folder.name)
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
    assert (monitor.report()["series_score"] is None) == (folder.name == "1")
    monitor.update(np.random.default_rng(0).normal(1000, 1, (200, 3)))
    assert monitor.report()["drifted"]


@pytest.mark.parametrize("folder", [FORMATS / "2", *VARIANTS], ids=lambda folder: folder.name)
def test_format_2_gives_the_explanation_and_the_series_score_that_it_gave(folder):
    model, saved = eigenmap.load(folder / "model"), expected(folder)
    found = model.explain(saved["rows"][-1:], k=2)[0]
    for key in ("neighbors", "columns"):
        for entry, saved_entry in zip(found[key], saved["explanation"][key], strict=True):
            for name, value in saved_entry.items():
                is_float = isinstance(value, float)
                assert entry[name] == (pytest.approx(value, rel=1e-3) if is_float else value)
    monitor, score = eigenmap.Monitor(model), saved["series_score"]
    monitor.update(saved["rows"])
    assert monitor.report()["series_score"] == (score and pytest.approx(score, rel=1e-3))


def test_the_count_sketch_that_wide_models_depend_on_is_unchanged():
    sketch = count_sketch(np.arange(1.0, 2101)[None], 2048)
    assert sketch[0, :6].tolist() == [24, 967, 798, -1727, -76, -258]
