"""Check the installation, and try each device. The exit status is 1 if there is a problem.

Lists the packages' versions, ONNX Runtime's providers and torch's devices, and names conflicts.
With the `train` extra, also fits and exports a small model on each device, and compares them.
"""

import argparse
import importlib
import platform
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eigenmap._version import __version__
from eigenmap.cores import usable_cores
from eigenmap.errors import MissingExtraError, first_line, installed_version
from eigenmap.runtime import INPUT_NAME, Runtime, offers_cuda

_PACKAGES = (
    "numpy", "scipy", "pyarrow", "onnx", "onnxruntime", "onnxruntime-gpu",
    "torch", "numba", "scikit-learn", "pyamg", "bentoml", "ray",
)  # fmt: skip
_TRAINING_PACKAGES = ("torch", "numba", "scikit-learn", "psutil", "pynndescent")
# The error of a matrix product, as a share of its largest entry: 1e-6 in float32, 3e-4 in TF32.
_PRODUCT_TOLERANCE = 2e-5


class CheckResult(NamedTuple):
    """One line of the report."""

    heading: str
    text: str
    is_problem: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def run(arguments: argparse.Namespace) -> int:
    n_problems = 0
    for heading, check in [
        ("packages", _packages),
        ("conflict", _conflicts),
        ("providers", _providers),
        ("fit", _fits),
    ]:
        for result in reporting_errors(heading, check):
            text = f"PROBLEM: {result.text}" if result.is_problem else result.text
            print(f"{result.heading:<11}{text}", flush=True)
            n_problems += result.is_problem
    print(f"{n_problems or 'No'} problem{'s' * (n_problems != 1)} found.")
    return int(n_problems > 0)


def reporting_errors(
    heading: str, check: Callable[[], Iterator[CheckResult]]
) -> Iterator[CheckResult]:
    """The results of `check`, then its error if it raises one. The other checks still run."""
    try:
        yield from check()
    except MissingExtraError as error:
        yield CheckResult(heading, str(error), is_problem=True)
    except Exception as error:  # A broken installation can raise anything.
        yield CheckResult(heading, f"{type(error).__name__}: {first_line(error)}.", is_problem=True)


def _packages() -> Iterator[CheckResult]:
    system = f"{platform.system()} {platform.machine()}, {usable_cores()} usable cores"
    yield CheckResult("eigenmap", f"{__version__} on Python {platform.python_version()}, {system}")
    versions = {name: installed_version(name) for name in _PACKAGES}
    yield CheckResult("packages", ", ".join(f"{name} {v}" for name, v in versions.items() if v))
    if absent := [name for name, version in versions.items() if not version]:
        yield CheckResult("absent", ", ".join(absent))


def _conflicts() -> Iterator[CheckResult]:
    if installed_version("onnxruntime") and installed_version("onnxruntime-gpu"):
        text = (
            "onnxruntime and onnxruntime-gpu overwrite each other's files: uninstall both, then "
            "install only one."
        )
        yield CheckResult("conflict", text, is_problem=True)
    if installed_version("nvidia-cudnn-cu12") and installed_version("nvidia-cudnn-cu13"):
        text = (
            "nvidia-cudnn-cu12 and nvidia-cudnn-cu13 overwrite each other's files: install torch "
            "and onnxruntime-gpu for one major version of CUDA."
        )
        yield CheckResult("conflict", text, is_problem=True)


def _providers() -> Iterator[CheckResult]:
    has_cuda = offers_cuda()
    onnxruntime = importlib.import_module("onnxruntime")
    yield CheckResult("providers", ", ".join(onnxruntime.get_available_providers()))
    yield _check_product("cpu")
    if has_cuda or installed_version("onnxruntime-gpu"):
        yield _check_product("cuda")


def _check_product(device: str) -> CheckResult:
    """Run one matrix product in ONNX Runtime, as a model would, and compare it with NumPy's."""
    from onnx import TensorProto, helper, numpy_helper

    rows, weights = np.random.default_rng(0).standard_normal((2, 256, 256), np.float32)
    source, target = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", 256])
        for name in (INPUT_NAME, "product")
    )
    node = helper.make_node("MatMul", [INPUT_NAME, "weights"], ["product"])
    constant = numpy_helper.from_array(weights, "weights")
    graph = helper.make_graph([node], "product", [source], [target], [constant])
    model = helper.make_model_gen_version(graph, opset_imports=[helper.make_opsetid("", 18)])
    (found,) = Runtime(model.SerializeToString(), device, ("product",)).run(("product",), rows)
    expected = rows.astype(float) @ weights
    error = np.abs(found - expected).max() / np.abs(expected).max()
    text = f"ONNX Runtime on {device}: a matrix product is within {error:.0e} of NumPy's"
    return CheckResult("product", text, is_problem=not error < _PRODUCT_TOLERANCE)


def _fits() -> Iterator[CheckResult]:
    try:
        checks = importlib.import_module("eigenmap_training.commands.device_checks")
    except (ModuleNotFoundError, MissingExtraError):
        if all(map(installed_version, _TRAINING_PACKAGES)):
            raise
        yield CheckResult("fit", "not tried, since the `train` extra is not installed")
    else:
        yield from checks.check_devices()
