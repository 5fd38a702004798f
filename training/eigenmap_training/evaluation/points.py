"""A table's rows as a saved model measures them: filled and scaled as at its fit.

The numbers for that come from the model, never from the table. A table of one class has other
deviations than the training rows had, and under those its rows would have other neighbours.
"""

import numpy as np
import onnx
import scipy.sparse as sp
from numpy.typing import NDArray
from onnx import numpy_helper

from eigenmap.errors import ModelError
from eigenmap.folder import GRAPH_FILE
from eigenmap.model import Model
from eigenmap.rows import Matrix, is_missing


def filled_and_scaled(model: Model, rows: Matrix, codes: list[float]) -> tuple[Matrix, Matrix]:
    """`rows` with their gaps filled, and those in the model's scale. `codes` mean missing too."""
    manifest, graph = model.manifest, onnx.load(model.folder / GRAPH_FILE).graph
    fill, shift, gain = (_constant(graph, f"projection.{n}") for n in ("fill", "shift", "gain"))
    is_scaled = manifest.settings.get("scale") == "standard"
    if (manifest.fills_missing and fill is None) or (is_scaled and gain is None):
        raise ModelError(f"{model.folder} does not say how it fills and scales rows: fit it again.")
    if not is_scaled:
        # These only keep float32 in range, and a radius or a bandwidth is in the user's units.
        shift = gain = None

    # Only a model that was fitted on dense rows has a shift, so such rows are not too wide.
    if sp.issparse(rows) and shift is None:
        filled = sp.csr_array(rows, dtype=np.float32, copy=True)
        values, columns = filled.data, filled.indices
    else:
        filled = values = np.array(rows.toarray() if sp.issparse(rows) else rows, np.float32)
        columns = slice(None)
    if fill is not None:
        np.copyto(values, fill[columns], where=is_missing(values, manifest.missing_codes + codes))
    filled = filled.astype(np.float64)
    points = filled if shift is None else filled - shift
    return filled, points if gain is None else points * gain


def _constant(graph: onnx.GraphProto, name: str) -> NDArray[np.float32] | None:
    """One of the buffers of `Projection`. The export may store it halved, or once for two names."""
    for tensor in graph.initializer:
        if tensor.name == name:
            return numpy_helper.to_array(tensor).astype(np.float32)
    for node in graph.node:
        if node.op_type in ("Cast", "Identity") and node.output[0] == name:
            return _constant(graph, node.input[0])
    return None
