"""The part of `eigenmap doctor` that needs torch: a small fit and export on each device."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from sklearn.datasets import load_digits

import eigenmap
from eigenmap.cli.doctor import CheckResult, reporting_errors
from eigenmap.runtime import offers_cuda
from eigenmap_training.estimators.numap import NUMAP
from eigenmap_training.runtime.devices import describe_device, kernel_failure

_TRAINING_ROWS, _TEST_ROWS = 800, 200
# Rounding sends two layouts along different paths, so fits are compared by their eigenvalues and
# the share of neighbours that they keep, and not point by point.
_EIGENVALUE_TOLERANCE = 0.02
_QUALITY_TOLERANCE = 0.08
# Between a saved model and its estimator, for 95% of the rows, as a share of the map's width.
_EXPORT_TOLERANCE = 1e-3


def check_devices() -> Iterator[CheckResult]:
    """List torch's devices, fit on each, and compare each GPU's fit with the CPU's."""
    build = f"CUDA {torch.version.cuda}" if torch.version.cuda else "the CPU only"
    yield CheckResult("torch", f"built for {build}; GPUs found: {torch.cuda.device_count()}")
    if not torch.cuda.device_count() and shutil.which("nvidia-smi"):
        text = "an NVIDIA driver is installed, but torch finds no GPU, so fits will run on the CPU"
        # A CPU build of torch is a choice. For a CUDA build, the driver may be too old.
        yield CheckResult("device", text, is_problem=bool(torch.version.cuda))
    rows = load_digits().data
    # Noise breaks the ties between distances, which two devices might break differently.
    rows = rows + np.random.default_rng(0).normal(0, 0.1, rows.shape)
    train, test = rows[:_TRAINING_ROWS], rows[-_TEST_ROWS:]
    on_cpu = _fit(train, "cpu")
    kept = on_cpu.quality_["neighbours_kept"]
    yield CheckResult("fit", f"on cpu: {len(train)} digits, {kept:.0%} of neighbours kept")
    yield from reporting_errors("export", partial(_check_export, on_cpu, test))
    for index in range(torch.cuda.device_count()):
        yield from reporting_errors("fit", partial(_check_gpu, index, on_cpu, train, test))


def _check_gpu(
    index: int, on_cpu: NUMAP, train: np.ndarray, test: np.ndarray
) -> Iterator[CheckResult]:
    device = torch.device("cuda", index)
    if failure := kernel_failure(device):
        built_for = " ".join(torch.cuda.get_arch_list()) or "no GPU that works here"
        text = f"torch cannot run on {device} ({failure}); it is built for {built_for}."
        yield CheckResult("device", text, is_problem=True)
        return
    major, minor = torch.cuda.get_device_capability(device)
    free, total = torch.cuda.mem_get_info(device)
    memory = f"{free / 1e9:.1f} of {total / 1e9:.1f} GB free"
    yield CheckResult(
        "device", f"{describe_device(device)}, compute capability {major}.{minor}, {memory}"
    )
    on_gpu = _fit(train, str(device))
    error = np.abs(on_gpu.eigenvalues_ / on_cpu.eigenvalues_ - 1).max()
    kept, expected = (fit.quality_["neighbours_kept"] for fit in (on_gpu, on_cpu))
    agrees = error < _EIGENVALUE_TOLERANCE and kept > expected - _QUALITY_TOLERANCE
    text = (
        f"on {device}: eigenvalues within {error:.0e} of the CPU's, {kept:.0%} of neighbours kept"
    )
    yield CheckResult("fit", text, is_problem=not agrees)
    yield from _check_export(on_gpu, test)


def _check_export(estimator: NUMAP, rows: np.ndarray) -> Iterator[CheckResult]:
    expected = estimator.transform(rows)
    with tempfile.TemporaryDirectory(prefix="eigenmap-") as folder:
        estimator.save(folder)
        for device in ["cpu", "cuda"] if offers_cuda() else ["cpu"]:
            found = eigenmap.load(folder, device=device).embed(rows, "map")["map"]
            error = np.quantile(np.abs(found - expected).max(1), 0.95) / np.ptp(expected)
            text = f"ONNX Runtime on {device}: new rows are within {error:.0e} of torch's map"
            yield CheckResult("export", text, is_problem=not error < _EXPORT_TOLERANCE)


def _fit(rows: np.ndarray, device: str) -> NUMAP:
    with warnings.catch_warnings(action="ignore"):
        return NUMAP(device=device).fit(rows)
