"""Checks of the Dockerfile that do not need a build."""

import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.conftest import ROOT

STAGES = {
    name: (parent, body.replace("\\\n", ""))
    for parent, name, body in re.findall(
        r"^FROM (\S+) AS (\S+)\n(.*?)(?=^FROM |\Z)", (ROOT / "Dockerfile").read_text(), re.M | re.S
    )
}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def instructions(stage, keyword):
    """List the arguments of every `keyword` instruction in `stage` and its parent stages."""
    if stage not in STAGES:
        return []
    parent, body = STAGES[stage]
    return instructions(parent, keyword) + re.findall(rf"^{keyword} (.*)", body, re.M)


def image_environment(stage):
    return dict(pair.split("=") for line in instructions(stage, "ENV") for pair in line.split())


def test_it_passes_hadolint():
    subprocess.run([Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile"], check=True)


def test_each_image_has_its_own_extras_and_is_not_root():
    found = {}
    for image in ("cpu", "gpu", "trainer"):
        (packages,) = re.findall(r"--from=(\S+)", " ".join(instructions(image, "COPY")))
        (extras,) = re.findall(r'"\.\[(.*?)\]"', " ".join(instructions(packages, "RUN")))
        assert set(extras.split(",")) <= PROJECT["project"]["optional-dependencies"].keys()
        assert instructions(image, "USER") == ["10001"]
        found[image] = extras
    assert found == {"cpu": "cpu,serve", "gpu": "gpu,serve", "trainer": "cpu,train"}
    assert list(STAGES)[-1] == "cpu"


def test_the_gpu_images_find_the_driver_where_gke_mounts_it():
    for image in ("gpu", "trainer"):
        assert "/usr/local/nvidia/lib64" in image_environment(image)["LD_LIBRARY_PATH"].split(":")


def test_the_trainer_image_disables_the_torch_jit(monkeypatch):
    from torch._native.common_utils import check_native_jit_disabled

    monkeypatch.setattr("os.environ", image_environment("trainer"))
    assert inspect.unwrap(check_native_jit_disabled)()


def test_the_build_context_has_all_that_the_wheel_needs():
    kept = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "constraints.txt", PROJECT["project"]["readme"]}
    assert needed | {Path(package).parts[0] for package in packages} <= kept
