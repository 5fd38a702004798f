"""Export of an `Embedder` to ONNX, checked against torch on a sample of rows."""

import copy
import io
import threading
import warnings
from typing import Any

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from eigenmap.errors import ModelError
from eigenmap.manifest import Output
from eigenmap.runtime import INPUT_NAME, Runtime
from eigenmap_training.model.embedder import Embedder
from eigenmap_training.runtime.devices import to_numpy

_OPSET = 18
_SMALL_TENSOR = 1024
# The tolerance, as a share of an output's range, and the share of rows that may exceed it. Midway
# between two clusters, rounding can move a row a long way.
_TOLERANCE = 1e-4
_MAX_MISMATCHED_SHARE = 0.02
# torch's exporter keeps its state in globals.
_TRACING = threading.Lock()


def export(embedder: Embedder, rows: NDArray[np.float32]) -> tuple[bytes, dict[str, Output]]:
    """The serialised graph, and a description of its outputs. It is verified on `rows`."""
    embedder = copy.deepcopy(embedder).cpu()
    with torch.no_grad(), torch.device("cpu"):
        expected = {
            name: to_numpy(value) for name, value in embedder(torch.from_numpy(rows)).items()
        }
        outputs = {
            name: Output(list(value.shape[1:]), value.dtype.name)
            for name, value in expected.items()
        }
        model = _trace(embedder, torch.from_numpy(rows[:2]), outputs)
    if embedder.classifier is not None:
        names = embedder.classifier.names
        _name_classes(model.graph, names)
        expected["label"] = names[expected["label"]]
        outputs["label"] = Output([], "str")
    _store_as_float16(model.graph)
    graph = onnx.shape_inference.infer_shapes(model).SerializeToString()
    verify(graph, rows, expected)
    return graph, outputs


def verify(graph: bytes, rows: NDArray[np.float32], expected: dict[str, NDArray[Any]]) -> None:
    names = tuple(expected)
    for name, found in zip(names, Runtime(graph, "cpu", names).run(names, rows), strict=True):
        if not _agree(name, found, expected[name]):
            raise ModelError(f"nothing was saved: ONNX Runtime and torch disagree on {name!r}.")


def _agree(name: str, found: NDArray[Any], expected: NDArray[Any]) -> bool:
    if found.shape != expected.shape:
        return False
    if expected.dtype.kind != "f":
        is_mismatch = found != expected
    elif np.isfinite(found).all():
        # Novelty is compared with 1, so its tolerance is absolute: training rows' is near 0.
        size = 100 if name == "novelty" else max(np.ptp(expected), np.abs(expected).max())
        is_mismatch = (np.abs(found - expected) > _TOLERANCE * size).reshape(len(found), -1).any(1)
    else:
        return False
    return int(np.count_nonzero(is_mismatch)) <= max(1, _MAX_MISMATCHED_SHARE * len(found))


def _trace(embedder: Embedder, rows: torch.Tensor, outputs: dict[str, Output]) -> onnx.ModelProto:
    file = io.BytesIO()
    # The tracing exporter takes a tenth of a second, where torch.export's takes many seconds.
    with _TRACING, warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            embedder,
            (rows,),
            file,  # type: ignore[arg-type]
            dynamo=False,
            opset_version=_OPSET,
            # ONNX Runtime folds constants as it loads; doing so here would store some twice.
            do_constant_folding=False,
            input_names=[INPUT_NAME],
            output_names=list(outputs),
            dynamic_axes={name: {0: "batch"} for name in [INPUT_NAME, *outputs]},
        )
    model = onnx.load_from_string(file.getvalue())
    for value in model.graph.output:
        shape: list[str | int] = ["batch", *outputs[value.name].shape]
        kind = value.type.tensor_type.elem_type
        value.CopyFrom(helper.make_tensor_value_info(value.name, kind, shape))
    return model


def _name_classes(graph: onnx.GraphProto, names: NDArray[np.str_]) -> None:
    """torch has no strings, so `label` is traced as an index. Append the lookup of its name."""
    producer = next(node for node in graph.node if "label" in node.output)
    producer.output[0] = "class"
    graph.initializer.append(numpy_helper.from_array(names.astype(object), "class_names"))
    graph.node.append(helper.make_node("Gather", ["class_names", "class"], ["label"]))
    output = next(value for value in graph.output if value.name == "label")
    output.type.tensor_type.elem_type = TensorProto.STRING


def _store_as_float16(graph: onnx.GraphProto) -> None:
    """Store large tensors as float16 where that is exact, with a cast back to float32."""
    for tensor in graph.initializer:
        values = numpy_helper.to_array(tensor)
        if values.dtype != np.float32 or values.size < _SMALL_TENSOR:
            continue
        with np.errstate(over="ignore"):
            halved = values.astype(np.float16)
        if np.array_equal(halved, values):
            name, stored = tensor.name, f"{tensor.name}.float16"
            tensor.CopyFrom(numpy_helper.from_array(halved, stored))
            graph.node.insert(0, helper.make_node("Cast", [stored], [name], to=TensorProto.FLOAT))
