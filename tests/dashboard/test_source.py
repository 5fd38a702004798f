"""Static checks of the page's source files."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from scipy.spatial.distance import pdist

import eigenmap_service.dashboard

FOLDER = Path(eigenmap_service.dashboard.__file__).parent
BIOME = Path(sys.executable).with_name("biome")

# On linear RGB, at full severity: Machado, Oliveira and Fernandes (2009).
VISIONS = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
# Linear RGB to cone responses, and their cube roots to Oklab: Ottosson (2020).
TO_CONES = [[0.412, 0.536, 0.051], [0.212, 0.681, 0.107], [0.088, 0.282, 0.630]]
TO_OKLAB = [[0.210, 0.794, -0.004], [1.978, -2.429, 0.451], [0.026, 0.783, -0.809]]
JUST_NOTICEABLE = 0.02


@pytest.mark.skipif(not BIOME.exists(), reason="Biome has a wheel only for Linux on x86-64")
def test_the_modules_and_styles_pass_the_linter_and_the_formatter():
    command = [BIOME, "ci", "--error-on-warnings", "--colors=off"]
    run = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert int(re.search(r"Checked (\d+)", run.stdout)[1]) >= len(list(FOLDER.rglob("*.js")))


@pytest.mark.parametrize("vision", VISIONS)
def test_label_colors_stay_apart_in_both_themes(vision):
    light, dark = re.findall(r"--labels:([^;]+);", (FOLDER / "static/theme.css").read_text())
    for palette in (light, dark):
        rgb = np.array([to_rgb(color) for color in palette.split()])
        linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
        seen = np.clip(linear @ np.transpose(VISIONS[vision]), 0, 1)
        oklab = np.cbrt(seen @ np.transpose(TO_CONES)) @ np.transpose(TO_OKLAB)
        assert pdist(oklab).min() > 3 * JUST_NOTICEABLE
