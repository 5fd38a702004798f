"""`make` refuses a platform that the README does not list, before it installs anything."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import ROOT
from tests.programs import require_program

SUPPORTED = {
    "python_version": "3.11.7",
    "system": "Linux",
    "machine": "x86_64",
    "libc_ver": ("glibc", "2.28"),
    "mac_ver": ("14.0", (), ""),
}
MAC = {"system": "Darwin", "machine": "arm64", "libc_ver": ("", "")}


def run_as(platform, command, folder):
    """Run a command whose Python reports the given values from its `platform` module."""
    lines = [f"platform.{name} = lambda: {v!r}" for name, v in (SUPPORTED | platform).items()]
    (folder / "sitecustomize.py").write_text("\n".join(["import platform", *lines]))
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    "platform", [{}, {"python_version": "3.14.0rc1"}, {"machine": "aarch64"}, MAC], ids=str
)
def test_a_supported_platform_passes(platform, tmp_path):
    done = run_as(platform, [sys.executable, ROOT / "scripts" / "check_platform.py"], tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("platform", "message"),
    [
        ({"python_version": "3.9.6"}, "3.11 to 3.14, not 3.9.6"),
        ({"python_version": "3.15.0"}, "3.11 to 3.14, not 3.15.0"),
        (MAC | {"machine": "x86_64"}, "Intel Macs"),
        (MAC | {"mac_ver": ("13.6.1", (), "")}, "macOS 14"),
        ({"system": "Windows", "machine": "AMD64"}, "use WSL"),
        ({"machine": "armv7l"}, "not armv7l"),
        ({"libc_ver": ("glibc", "2.17")}, "glibc 2.28"),
        ({"libc_ver": ("", "")}, "glibc 2.28"),
    ],
)
def test_make_stops_before_it_installs(platform, message, tmp_path):
    require_program("make")
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    done = run_as(platform, ["make", "demo", f"PYTHON={sys.executable}"], tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert not (tmp_path / ".venv").exists()
