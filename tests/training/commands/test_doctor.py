import copy
import importlib

import pytest
import torch

from eigenmap.cli import doctor, main
from eigenmap_training.commands import device_checks


@pytest.fixture(scope="module")
def fit_once():
    fits, fit = [], device_checks._fit

    def cached(rows, device):
        fits[:] = fits or [fit(rows, "cpu")]
        return copy.copy(fits[0])

    return cached


@pytest.fixture
def gpu(monkeypatch, fit_once):
    monkeypatch.setattr(device_checks, "_fit", fit_once)
    monkeypatch.setattr(device_checks, "kernel_failure", lambda device: None)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Stand-in")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (8, 9))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (2e9, 4e9))


def test_a_sound_installation_is_fitted_and_exported_on_each_device(gpu, capsys):
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert f"torch {torch.__version__}" in report
    assert "cuda:0 (Stand-in), compute capability 8.9, 2.0 of 4.0 GB free" in report
    assert report.count("ONNX Runtime on cpu: new rows are within") == 2
    assert report.endswith("No problems found.\n")


@pytest.mark.parametrize(
    ("fault", "problem"),
    [
        ("wrong", "on cuda:0: eigenvalues within 5e-01"),
        ("crash", "RuntimeError: CUDA error: illegal address."),
        ("old", "torch cannot run on cuda:0 (no kernel image)"),
    ],
)
def test_a_faulty_gpu_is_a_problem(gpu, fit_once, monkeypatch, capsys, fault, problem):
    def fit(rows, device):
        estimator = fit_once(rows, device)
        if device != "cpu" and fault == "crash":
            raise RuntimeError("CUDA error: illegal address\nCompile with ...")
        estimator.eigenvalues_ = estimator.eigenvalues_ * (1 if device == "cpu" else 1.5)
        return estimator

    monkeypatch.setattr(device_checks, "_fit", fit)
    monkeypatch.setattr(device_checks, "_check_export", lambda *_: iter(()))
    if fault == "old":
        monkeypatch.setattr(device_checks, "kernel_failure", lambda device: "no kernel image")
    assert main(["doctor"]) == 1
    assert f"PROBLEM: {problem}" in capsys.readouterr().out


@pytest.mark.parametrize(("cuda", "status"), [("13.0", 1), (None, 0)])
def test_a_driver_without_a_gpu_is_a_problem_for_a_cuda_build(gpu, monkeypatch, cuda, status):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    monkeypatch.setattr(device_checks.shutil, "which", lambda name: f"/usr/bin/{name}")
    monkeypatch.setattr(device_checks, "_check_export", lambda *_: iter(()))
    assert main(["doctor"]) == status


@pytest.fixture
def missing_module(monkeypatch):
    import_module = importlib.import_module

    def failing(name, *arguments):
        return import_module("absent" if name.startswith("eigenmap_training") else name, *arguments)

    monkeypatch.setattr(importlib, "import_module", failing)


def test_conflicting_wheels_are_named_without_the_trainer(missing_module, monkeypatch, capsys):
    monkeypatch.setattr(doctor, "installed_version", lambda name: None if name == "torch" else "1")
    assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert "PROBLEM: onnxruntime and onnxruntime-gpu overwrite" in report
    assert "PROBLEM: nvidia-cudnn-cu12 and nvidia-cudnn-cu13 overwrite" in report
    assert "the `train` extra is not installed" in report


def test_a_trainer_that_does_not_import_is_a_problem(missing_module, capsys):
    assert main(["doctor"]) == 1
    assert "PROBLEM: ModuleNotFoundError: No module named 'absent'" in capsys.readouterr().out
