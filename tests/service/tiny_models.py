"""Tiny hand-written models of format 1, whose outputs can also be computed with NumPy."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from eigenmap.folder import GRAPH_FILE, REFERENCE_FILE, publish
from eigenmap.manifest import Manifest, Output
from eigenmap.reference import Reference

COLUMNS = ["heat", "damp", "light"]
EIGENVALUES = [0.1, 0.25]
_MAP = np.array([[1, 0], [0, 2], [1, -1]], np.float32)
_SPECTRAL = np.array([[0.5, 1], [-1, 0], [0.25, 2]], np.float32)
# About 1% of `some_rows` have a larger norm.
_RADIUS = 13.5
_OUTPUTS = {
    "map": Output([2], "float32"),
    "spectral": Output([2], "float32"),
    "diffusion": Output([2], "float32"),
    "fiedler": Output([], "float32"),
    "novelty": Output([], "float32"),
    "novel": Output([], "bool"),
    "stages": Output([2, 2], "float32"),
    "label": Output([], "str"),
}
USUAL_OUTPUTS = list(_OUTPUTS)[:6]
EVERY_OUTPUT = list(_OUTPUTS)


def some_rows(count, seed=0):
    return np.random.default_rng(seed).normal(0, 4, (count, len(COLUMNS))).astype(np.float32)


def crowded_rows(count):
    """Ordinary rows that all lie in one small part of the map, which raises the alarm."""
    return some_rows(count) / 20 + [0, 8, 0]


def expected(rows, shift=0, t=1):
    """Compute the outputs of the model with this `shift`. A missing value counts as 0."""
    rows = np.nan_to_num(np.asarray(rows, np.float64))
    places, spectral = rows @ _MAP + shift, rows @ _SPECTRAL
    novelty = np.linalg.norm(rows, axis=1) / _RADIUS
    return {
        "map": places,
        "spectral": spectral,
        "diffusion": spectral * (1 - np.array(EIGENVALUES)) ** t,
        "fiedler": spectral[:, 0],
        "novelty": novelty,
        "novel": novelty > 1,
        "stages": np.stack([spectral, places], axis=1),
        "label": np.where(novelty > 1, "étrange", "usual"),
    }


def assert_answers(results, rows, outputs=USUAL_OUTPUTS, **arguments):
    """Assert that `results` holds exactly `outputs`, with the values from `expected`."""
    truth = expected(rows, **arguments)
    assert {name for name in results if name in truth} == set(outputs)
    for name in outputs:
        assert np.shape(results[name]) == truth[name].shape
        if truth[name].dtype.kind == "f":
            np.testing.assert_allclose(results[name], truth[name], rtol=1e-5, atol=1e-5)
        else:
            assert list(results[name]) == truth[name].tolist()


def publish_tiny(folder, shift=0, outputs=USUAL_OUTPUTS, axes=2, **manifest_fields):
    """Add a version to the model in `folder`.

    `shift` moves the map, to tell versions apart. `axes=1` keeps only the map's first column.
    """
    kinds = {
        name: Output([axes], "float32") if name == "map" else _OUTPUTS[name] for name in outputs
    }
    manifest = Manifest(
        method="numap",
        training_rows=2000,
        columns=COLUMNS,
        named_columns=True,
        outputs=kinds,
        eigenvalues=EIGENVALUES,
        **{"format_version": 1} | manifest_fields,
    )
    rows = some_rows(2000, seed=99)
    training = expected(rows, shift)
    training["map"] = training["map"][:, :axes]
    sample = {name: training[name].astype(np.float32) for name in outputs if name != "label"}
    reference = Reference.from_training(sample, np.where(rows[:, 1] > 0, "wet", "dry")).to_npz()
    return publish(
        folder, manifest, {GRAPH_FILE: _graph(shift, kinds, axes), REFERENCE_FILE: reference}
    )


def _graph(shift, kinds, axes):
    constants = {
        "to_map": _MAP[:, :axes],
        "to_spectral": _SPECTRAL,
        "shift": np.float32(shift),
        "decay": 1 - np.array(EIGENVALUES, np.float32),
        "radius": np.float32(_RADIUS),
        "zero": np.float32(0),
        "one": np.float32(1),
        "first": np.int64(0),
        "axis": np.array([1]),
        "names": np.array(["usual", "étrange"], object),
    }
    node = helper.make_node
    nodes = [
        node("IsNaN", ["rows"], ["missing"]),
        node("Where", ["missing", "zero", "rows"], ["filled"]),
        node("MatMul", ["filled", "to_map"], ["centred"]),
        node("Add", ["centred", "shift"], ["map"]),
        node("MatMul", ["filled", "to_spectral"], ["spectral"]),
        node("Mul", ["spectral", "decay"], ["diffusion"]),
        node("Gather", ["spectral", "first"], ["fiedler"], axis=1),
        node("ReduceL2", ["filled", "axis"], ["length"], keepdims=0),
        node("Div", ["length", "radius"], ["novelty"]),
        node("Greater", ["novelty", "one"], ["novel"]),
        node("Unsqueeze", ["spectral", "axis"], ["early"]),
        node("Unsqueeze", ["map", "axis"], ["late"]),
        node("Concat", ["early", "late"], ["stages"], axis=1),
        node("Cast", ["novel"], ["index"], to=TensorProto.INT64),
        node("Gather", ["names", "index"], ["label"]),
    ]
    types = {"float32": TensorProto.FLOAT, "bool": TensorProto.BOOL, "str": TensorProto.STRING}
    declare = helper.make_tensor_value_info
    graph = helper.make_graph(
        nodes,
        "tiny",
        [declare("rows", TensorProto.FLOAT, ["batch", len(COLUMNS)])],
        [declare(name, types[kind.dtype], ["batch", *kind.shape]) for name, kind in kinds.items()],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)
    return model.SerializeToString()
