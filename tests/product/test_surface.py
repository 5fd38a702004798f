"""Programs written against a release keep working: surface.txt only ever gains lines.

`python -m tests.product.test_surface` prints today's surface.
"""

import argparse
import functools
import importlib
import inspect
import tempfile
import warnings
from pathlib import Path

import numpy as np
from prometheus_client import REGISTRY
from sklearn.datasets import load_digits
from starlette.routing import Mount

import eigenmap
import eigenmap_training
from eigenmap.cli import _COMMANDS
from eigenmap.client import RemoteModel
from eigenmap.manifest import Manifest
from eigenmap.tables import limits
from eigenmap_service.app import PROTECTED_ROUTES, PUBLIC_ROUTES
from eigenmap_service.batch import RequestOptions
from eigenmap_service.errors import ErrorCode
from eigenmap_service.settings import ServerSettings
from eigenmap_training import metrics
from tests.conftest import ROOT

PINNED = Path(__file__).with_name("surface.txt")


def parameters(name, function):
    yield name
    for index, each in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {index}"
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.name != "self":
            yield f"{name}({each.name}{default}), {position}"


def python_names():
    for module in (eigenmap, eigenmap_training, metrics):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_made_by_users = (
                inspect.isfunction(value) or hasattr(value, "fit") or name == "Monitor"
            )
            yield from parameters(path, value) if is_made_by_users else [path]
    for owner in (eigenmap.Model, eigenmap.Monitor, RemoteModel, eigenmap_training.GrEASE.__base__):
        for name, value in vars(owner).items():
            if inspect.isfunction(value) and not name.startswith("_"):
                yield from parameters(f"{owner.__name__}.{name}", value)
            elif not name.startswith(("_", "set_")) and hasattr(value, "__get__"):
                yield f"{owner.__name__}.{name}"


def flags():
    for name, command in _COMMANDS.items():
        yield f"eigenmap {name}"
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(command.module).add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.dest.upper()]:
                yield from (f"eigenmap {name} {flag} {c}".strip() for c in action.choices or [""])


def routes():
    for route in PROTECTED_ROUTES + PUBLIC_ROUTES:
        if not isinstance(route, Mount):  # the pages' own files
            for method in set(getattr(route, "methods", ["WS"])) - {"HEAD"}:
                yield f"{method} {route.path}"


def fitted_names():
    """What a fit leaves on each estimator, and in the model that it saves."""
    rows = np.random.default_rng(0).normal(size=(60, 3))
    for method in eigenmap_training.METHODS.values():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            fitted = method(classify=True, max_iter=2).fit(rows, rows[:, 0] > 0)
            model = eigenmap.load(fitted.save(folder))
            with np.load(model.folder / "reference.npz") as arrays:
                yield from (f"reference.npz: {name}" for name in arrays)
        yield from (f"{method.__name__}.{name}" for name in vars(fitted) if name.endswith("_"))
        yield from (f"{method.__name__} output: {name}" for name in model.outputs)
    for owner in (model, eigenmap.InputError("")):
        yield from (f"{type(owner).__name__}.{name}" for name in vars(owner) if name[0] != "_")


def result_keys():
    model, (rows, labels) = eigenmap.load(ROOT / "models" / "digits"), load_digits(return_X_y=True)
    monitor, (explanation,) = eigenmap.Monitor(model), model.explain(rows[:1])
    ordinary = np.random.default_rng(0).permutation(rows)[:700]
    monitor.update(np.r_[ordinary, rows[labels == 0], 16 - rows[labels == 1][:60]])
    report = monitor.report()
    results = {"report": report, "explanation": explanation, "cluster": model.clusters[0]}
    results |= {f"report {key}": report[key][0] for key in ("groups", "grew", "alarms")}
    results |= {f"explanation {key}": explanation[key][0] for key in ("neighbors", "columns")}
    yield from (f"{name}: {key}" for name, result in results.items() for key in result)
    yield from (f"GrassmannScore.{name}" for name in metrics.GrassmannScore.__annotations__)


def service_names():
    yield from (f"EIGENMAP_{name.upper()}" for name in ServerSettings.model_fields)
    yield from (f"request option: {name}" for name in inspect.signature(RequestOptions).parameters)
    yield from (f"error code: {failure.name.lower()}" for failure in ErrorCode)
    yield from (f"metric: {m.name}" for m in REGISTRY.collect() if m.name.startswith("eigenmap_"))


@functools.cache
def surface():
    variables = [each.variable for each in vars(limits).values() if getattr(each, "variable", "")]
    fields = [f"manifest.json: {name}" for name in Manifest.__struct_fields__]
    sources = (python_names, flags, fitted_names, result_keys, routes, service_names)
    return sorted({*fields, *variables}.union(*(source() for source in sources)))


def test_nothing_public_has_gone_or_changed():
    assert set(PINNED.read_text().splitlines()) - set(surface()) == set()


def test_nothing_became_public_by_accident():
    assert set(surface()) - set(PINNED.read_text().splitlines()) == set()


if __name__ == "__main__":
    print("\n".join(surface()))
