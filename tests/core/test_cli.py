import json
import subprocess
import sys

import pytest

from eigenmap.cli import main
from eigenmap.cores import cpu_quota


def test_help_imports_no_heavy_package():
    command = [sys.executable, "-X", "importtime", "-m", "eigenmap", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "fit a model to a table" in run.stdout
    assert not imported & {"torch", "sklearn", "bentoml", "scipy", "pyarrow", "onnxruntime"}


def test_a_command_whose_extra_is_missing_names_the_install_line():
    program = """
import sys, numpy
sys.modules["torch"] = None
from eigenmap.cli import main
sys.exit(main(["fit", "rows.csv", "--out", "model"]))"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 2
    assert 'pip install ".[cpu,train]"' in run.stderr


@pytest.mark.parametrize("arguments", [["draw"], ["info"], ["info", "no/such/model"]])
def test_a_mistake_gets_one_line_and_status_2(arguments, capsys):
    assert main(arguments) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_info_describes_a_model(example_folder, example_model, capsys):
    assert main(["info", str(example_folder)]) == 0
    assert "numap, fitted on 1,797 rows" in capsys.readouterr().out
    assert main(["info", str(example_folder), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["fiedler_value"] == example_model.eigenvalues[0]


@pytest.mark.parametrize(("text", "cores"), [("150000 100000", 1.5), ("max 100000", float("inf"))])
def test_a_containers_quota_is_read(tmp_path, text, cores):
    (tmp_path / "cpu.max").write_text(text)
    assert cpu_quota(tmp_path) == cores
