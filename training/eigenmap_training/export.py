"""Write an `Embedder` as an ONNX graph, and prove that ONNX Runtime gives torch's answers."""

import copy
import io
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
from eigenmap_training.embedder import Embedder
from eigenmap_training.job import array

_OPSET = 18
_SMALL_TENSOR = 1024
# As shares of an output's range. Midway between two clusters, rounding can tip a row a long way,
# so a few rows may pass the first limit.
_USUAL_ERROR = 1e-4
_UNUSUAL_SHARE = 0.02


def export(embedder: Embedder, rows: NDArray[np.float32]) -> tuple[bytes, dict[str, Output]]:
    """The graph and its outputs' descriptions. It is checked on `rows`."""
    embedder = copy.deepcopy(embedder).cpu()
    with torch.no_grad(), torch.device("cpu"):
        expected = {name: array(value) for name, value in embedder(torch.from_numpy(rows)).items()}
        outputs = {
            name: Output(list(value.shape[1:]), value.dtype.name)
            for name, value in expected.items()
        }
        model = _trace(embedder, torch.from_numpy(rows[:2]), outputs)
    _store_as_float16(model.graph)
    graph = onnx.shape_inference.infer_shapes(model).SerializeToString()
    verify(graph, rows, expected)
    return graph, outputs


def verify(graph: bytes, rows: NDArray[np.float32], expected: dict[str, NDArray[Any]]) -> None:
    names = tuple(expected)
    for name, found in zip(names, Runtime(graph, "cpu", names).runner(names)(rows), strict=True):
        wanted = expected[name].astype(float)
        if found.shape == wanted.shape and np.isfinite(found).all():
            errors = np.abs(found - wanted).reshape(len(rows), -1).max(1)
            allowed = _USUAL_ERROR * max(np.ptp(wanted), np.abs(wanted).max())
            # Novelty is measured against 1, however near 0 the training rows' own is.
            allowed = max(allowed, 0.01) if name == "novelty" else allowed
            if np.count_nonzero(errors > allowed) <= max(1, _UNUSUAL_SHARE * len(rows)):
                continue
        raise ModelError(f"the export was not saved: ONNX Runtime and torch disagree on {name!r}.")


def _trace(embedder: Embedder, rows: torch.Tensor, outputs: dict[str, Output]) -> onnx.ModelProto:
    file = io.BytesIO()
    # The tracing exporter takes a tenth of a second, where torch.export's takes many seconds.
    with warnings.catch_warnings(action="ignore"):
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
        shape, kind = ["batch", *outputs[value.name].shape], value.type.tensor_type.elem_type
        value.CopyFrom(helper.make_tensor_value_info(value.name, kind, shape))
    return model


def _store_as_float16(graph: onnx.GraphProto) -> None:
    """Halve the tensors that lose nothing by it. A cast at the graph's start restores each."""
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
