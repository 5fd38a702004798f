"""Public classes and functions document every parameter, and their examples run."""

import doctest
import inspect
import shutil

import pytest
from numpydoc.docscrape import NumpyDocString

import eigenmap
import eigenmap_training
from eigenmap_training import metrics

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (eigenmap, eigenmap_training, metrics)
    for name in module.__all__
    if callable(getattr(module, name))
}


def is_ours(member):
    return (getattr(member, "__module__", None) or "").startswith("eigenmap")


METHODS = {
    method.__qualname__: method
    for owner in filter(inspect.isclass, PUBLIC.values())
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_") and is_ours(method)
}

pytestmark = pytest.mark.filterwarnings("ignore::eigenmap_training.FitNote")


def parameters(member):
    """The public parameters. Exceptions without their own constructor have no signature."""
    try:
        names = inspect.signature(member).parameters
    except ValueError:
        return set()
    return {name for name in names if name not in ("self", "cls") and not name.startswith("_")}


def described(member, section):
    """The names that have a description in a section. One entry may list several, as `a, b`."""
    entries = NumpyDocString(inspect.getdoc(member) or "")[section]
    return {name.strip(" *") for entry in entries if entry.desc for name in entry.name.split(",")}


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_every_parameter_is_described(name):
    member = (PUBLIC | METHODS)[name]
    assert inspect.getdoc(member)
    # The fields of a result class are its parameters, and are described as attributes.
    fields = described(member, "Attributes") & parameters(member)
    assert described(member, "Parameters") | fields == parameters(member)


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example(name):
    examples = "\n".join(NumpyDocString(inspect.cleandoc(PUBLIC[name].__doc__))["Examples"])
    assert doctest.DocTestParser().get_examples(examples)


@pytest.mark.parametrize(
    "name", [name for name, each in (PUBLIC | METHODS).items() if ">>>" in (each.__doc__ or "")]
)
def test_the_examples_run(name, example_folder, tmp_path, monkeypatch):
    shutil.copytree(example_folder, tmp_path / "models" / "digits")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc((PUBLIC | METHODS)[name])
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples).failed == 0
